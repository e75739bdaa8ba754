"""Each field of a history sync is used, or skipped on purpose. A new one gets a decision."""

import pytest

from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import TranslationContext
from gateway.connectors.linked.translate.history import translate_history
from tests.connectors.linked.past import START, chat, chunk, entry
from tests.connectors.linked.samples import ALIAS, GROUP, ME, NUMBER

CHUNK = wire.HistorySync.DESCRIPTOR.fields_by_name["Data"].message_type
CONVERSATION = CHUNK.fields_by_name["conversations"].message_type
ITEM = CONVERSATION.fields_by_name["messages"].message_type
MESSAGE = ITEM.fields_by_name["message"].message_type

SKIPPED = {
    CHUNK: {
        "about the transfer": "syncType chunkOrder progress inlineContactsProvided",
        "keys, for whatsmeow or nobody": """
            threadIDUserSecret threadDsTimeframeOffset companionMetaNonce nctSalt
            shareableChatIdentifierEncryptionKey""",
        "the owner's settings": "globalSettings recentStickers aiWaitListState accounts",
        "only ever events": "statusV3Messages pastParticipants callLogRecords",
    },
    CONVERSATION: {
        "about the transfer": "endOfHistoryTransfer endOfHistoryTransferType",
        "keys, for whatsmeow or nobody": """
            pHash tcToken tcTokenTimestamp tcTokenSenderTimestamp contactPrimaryIdentityKey""",
        "the phone keeps a person's old number as a chat of its own": "oldJID",
        "a group's details are asked of WhatsApp when needed": """
            participant readOnly suspended terminated createdAt createdBy description support
            isParentGroup parentGroupID isDefaultSubgroup capiCreatedGroup appealStatus
            appealUpdateTime commentsCount""",
        "settings and marks that a chat here does not have": """
            notSpam archived pinned muteEndTime wallpaper mediaVisibility locked disappearingMode
            unreadMentionCount afterReadDuration shareOwnPn pnhDuplicateLidThread lidOriginType
            systemMessageToInsert limitSharing limitSharingSettingTimestamp limitSharingTrigger
            limitSharingInitiatedByMe maibaAiThreadEnabled isMarketingMessageThread
            isSenderNewAccount isSenderSuspicious authAgentParentCompanyName
            authAgentObaPhoneNumber identityVerification acp2Setting""",
    },
    ITEM: {},
    MESSAGE: {
        "says again what the message or its key does": """
            messageC2STimestamp originalSelfAuthorUserJIDString multicast urlText urlNumber duration
            mediaCiphertextSHA256 nonJIDMentions targetMessageID""",
        "the phone's own files and marks": """
            ignore starred labels clearMedia mediaData quotedStickerData keepInChat pinInChat""",
        "the gateway's copy does not disappear": """
            ephemeralStartTimestamp ephemeralDuration ephemeralOffToOn ephemeralOutOfSync
            ephemeralExpirationTimestamp""",
        "details of kinds that are `unsupported`, or give nothing, when live": """
            paymentInfo quotedPaymentInfo photoChange futureproofData quarantinedMessage
            eventResponses eventAdditionalMetadata pollAdditionalMetadata scheduledMessageMetadata
            interactiveMessageAdditionalMetadata isGroupHistoryMessage groupHistoryBundleInfo
            groupHistoryIndividualMessageInfo""",
        "status posts, channels and Meta's bots": """
            statusPsa statusAlreadyViewed isMentionedInStatus statusMentions statusMentionSources
            statusMentionMessageInfo newsletterServerID is1PBizBotMessage botMessageInvokerJID
            botTargetID isSupportAiMessage supportAiCitations""",
        "for Meta's own accounting": """
            bizPrivacyStatus agentID premiumMessageInfo reportingTokenInfo hsmTag decisionID
            decisionSources""",
    },
}

_RECEIPTS = [{"userJID": NUMBER, "readTimestamp": 1}]
_REACTION = {"messageAddOnType": "REACTION", "messageAddOn": {"reactionMessage": {"text": "👍"}}}
_TWO = [{"message": entry(key, 0, "Hi"), "msgOrderID": n} for n, key in enumerate("AB")]
SAMPLES = [
    chunk(pushnames=[{"ID": NUMBER, "pushname": "Ana"}]),
    chunk(inlineContacts=[{"pnJID": NUMBER, "fullName": "Ana"}]),
    chunk(phoneNumberToLidMappings=[{"pnJID": NUMBER, "lidJID": ALIAS}]),
    chat(name="Ana", displayName="A", lidJID=ALIAS, unreadCount=2, lastMsgTimestamp=START),
    chat(username="a", accountLid=ALIAS, markedAsUnread=True, conversationTimestamp=START),
    chat(ID=ALIAS, pnJID=NUMBER, ephemeralExpiration=1, ephemeralSettingTimestamp=1),
    chat(lidJID=ALIAS, newJID="15550100002@s.whatsapp.net"),
    chat(messages=_TWO),
    chat(entry("M", 0, "Hi", by=NUMBER, pushName="Ana", messageSecret=b"s"), ID=GROUP),
    chat(entry("M", 0, "Hi", verifiedBizName="Shop", reactions=[{"text": "👍"}])),
    chat(entry("M", 0, "Hi", by=ME, status="READ", messageAddOns=[_REACTION])),
    chat(entry("M", 0, "Hi", by=ME, userReceipt=_RECEIPTS, broadcast=True), ID=ALIAS),
    chat(entry("M", 0, "Hi", commentMetadata={"commentParentKey": {"ID": "P"}})),
    chat(entry("M", 0, {"pollCreationMessage": {"name": "When?"}}, pollUpdates=[{}])),
    chat(entry("M", 0, {"liveLocationMessage": {}}, finalLiveLocation={"degreesLatitude": 1})),
    chat(entry("D", 0, messageStubType="REVOKE", messageStubParameters=["M"])),
    chat(entry("M", 0, messageStubType="REVOKE", revokeMessageTimestamp=START + 1)),
]


def parts_of(event, kind):
    conversations = event.Data.conversations
    items = [item for each in conversations for item in each.messages]
    parts = [event.Data, *conversations, *items, *(item.message for item in items)]
    return [part for part in parts if part.DESCRIPTOR is kind]


def is_used(kind, name):
    """Whether some sample gives something else without the field."""

    def translation(sample, without=None):
        event = wire.HistorySync()
        event.CopyFrom(sample)
        for part in parts_of(event, kind) if without else ():
            part.ClearField(without)
        return translate_history(event, TranslationContext((START + 9) * 1000, ME))

    return any(translation(each) != translation(each, name) for each in SAMPLES)


@pytest.mark.parametrize("kind", SKIPPED, ids=lambda kind: kind.name)
def test_each_field_is_used_or_skipped_on_purpose(kind):
    unused = [field.name for field in kind.fields if not is_used(kind, field.name)]
    assert sorted(unused) == sorted(" ".join(SKIPPED[kind].values()).split())
