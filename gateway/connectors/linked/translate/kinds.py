"""What each field of WhatsApp's `Message`, and each kind inside one, is to the gateway.

A test holds these tables against neonize's protobufs, so a new kind gets a decision.
"""

from enum import Enum, auto


class Role(Enum):
    # Someone said something. Without a reader it is `unsupported`, under the field's name.
    MESSAGE = auto()
    # An edit, a deletion, a vote or a reaction: it is applied to the message that it names.
    CHANGE = auto()
    # A change to something that the gateway does not keep, such as a pin. It gives nothing.
    OTHER_CHANGE = auto()
    # Between devices, or a setting of the chat. It gives nothing.
    HOUSEKEEPING = auto()
    # Holds another `Message`, which decides.
    WRAPPER = auto()
    # Travels beside the content, or ahead of it under the same id.
    METADATA = auto()


SILENT = (Role.OTHER_CHANGE, Role.HOUSEKEEPING)


def _roles(names: dict[Role, str]) -> dict[str, Role]:
    return {name: role for role, text in names.items() for name in text.split()}


FIELDS = _roles(
    {
        Role.MESSAGE: """
            conversation extendedTextMessage richResponseMessage
            imageMessage videoMessage ptvMessage audioMessage documentMessage stickerMessage
            stickerPackMessage musicMessage
            locationMessage liveLocationMessage contactMessage contactsArrayMessage
            pollCreationMessage pollCreationMessageV2 pollCreationMessageV3 pollCreationMessageV5
            pollCreationMessageV6 pollResultSnapshotMessage pollResultSnapshotMessageV3
            templateMessage highlyStructuredMessage buttonsMessage listMessage interactiveMessage
            templateButtonReplyMessage buttonsResponseMessage listResponseMessage
            interactiveResponseMessage
            productMessage orderMessage invoiceMessage sendPaymentMessage requestPaymentMessage
            paymentInviteMessage paymentReminderMessage splitPaymentMessage
            groupInviteMessage newsletterAdminInviteMessage newsletterFollowerInviteMessageV2
            eventMessage eventInviteMessage scheduledCallCreationMessage requestPhoneNumberMessage
            statusQuestionAnswerMessage statusQuotedMessage questionResponseMessage
            encCommentMessage conditionalRevealMessage placeholderMessage
        """,
        Role.CHANGE: """
            protocolMessage reactionMessage encReactionMessage pollUpdateMessage
            secretEncryptedMessage
        """,
        Role.OTHER_CHANGE: """
            pinInChatMessage keepInChatMessage pollAddOptionMessage encEventResponseMessage
            scheduledCallEditMessage declinePaymentRequestMessage cancelPaymentRequestMessage
            splitPaymentUpdateMessage statusStickerInteractionMessage
            eventCoverImage pollCreationOptionImageMessage
        """,
        # An album announces pictures, each of which follows as a message. Calls have their own
        # event. Status posts and channels are no chats.
        Role.HOUSEKEEPING: """
            albumMessage call bcallMessage callLogMesssage chat stickerSyncRmrMessage
            messageHistoryBundle messageHistoryNotice limitSharingMessage acp2SettingMessage
            groupStatusMessage groupStatusMessageV2 statusMentionMessage groupStatusMentionMessage
            statusAddYours statusNotificationMessage
            newsletterAdminProfileMessage newsletterAdminProfileStatusMessage
            newsletterScheduledMessage botTaskMessage botPlatformRegistrationSuccessMessage
        """,
        Role.WRAPPER: """
            deviceSentMessage ephemeralMessage editedMessage associatedChildMessage
            viewOnceMessage viewOnceMessageV2 viewOnceMessageV2Extension spoilerMessage
            documentWithCaptionMessage lottieStickerMessage audioStickerMessage
            pollCreationMessageV4 groupMentionedMessage commentMessage
            botInvokeMessage botForwardedMessage questionMessage questionReplyMessage
        """,
        Role.METADATA: """
            messageContextInfo statusLinkPreviewMetadata senderKeyDistributionMessage
            fastRatchetKeySenderKeyDistributionMessage groupRootKeyShare
            rootSecretDistributeMessage
        """,
    }
)

PROTOCOL_TYPES = _roles(
    {
        Role.CHANGE: "REVOKE MESSAGE_EDIT",
        Role.OTHER_CHANGE: "MESSAGE_UNSCHEDULE BOT_FEEDBACK_MESSAGE",
        # `timers` reads the first two. whatsmeow itself acts on history, keys and id mappings.
        Role.HOUSEKEEPING: """
            EPHEMERAL_SETTING EPHEMERAL_SYNC_RESPONSE HISTORY_SYNC_NOTIFICATION
            APP_STATE_SYNC_KEY_SHARE APP_STATE_SYNC_KEY_REQUEST
            APP_STATE_FATAL_EXCEPTION_NOTIFICATION MSG_FANOUT_BACKFILL_REQUEST
            INITIAL_SECURITY_NOTIFICATION_SETTING_SYNC SHARE_PHONE_NUMBER LID_MIGRATION_MAPPING_SYNC
            PEER_DATA_OPERATION_REQUEST_MESSAGE PEER_DATA_OPERATION_REQUEST_RESPONSE_MESSAGE
            SHARED_DEVICE_CONTACT_HASH_KEY_SHARE SHARED_DEVICE_CONTACT_HASH_KEY_REQUEST
            REQUEST_WELCOME_MESSAGE MEDIA_NOTIFY_MESSAGE REMINDER_MESSAGE STATUS_MENTION_MESSAGE
            CLOUD_API_THREAD_CONTROL_NOTIFICATION COEX_STATE_SYNC MARK_AS_VERIFIED_ACTION
            LIMIT_SHARING GROUP_MEMBER_LABEL_CHANGE CHAT_THEME_SETTING ACP2_SETTING
            BOT_MEMU_ONBOARDING_MESSAGE STOP_GENERATION_MESSAGE AI_PSI_METADATA AI_QUERY_FANOUT
            AI_MEDIA_COLLECTION_MESSAGE AI_METADATA_OPERATION
        """,
    }
)

# How a message belongs to an earlier one.
ASSOCIATIONS = _roles(
    {
        Role.MESSAGE: """
            UNKNOWN MEDIA_ALBUM BOT_PLUGIN VIEW_ALL_REPLIES STATUS_QUESTION STATUS_REACTION
        """,
        # A second copy or a piece of what has come already.
        Role.OTHER_CHANGE: """
            HD_IMAGE_DUAL_UPLOAD HD_VIDEO_DUAL_UPLOAD HEVC_VIDEO_DUAL_UPLOAD MOTION_PHOTO
            EVENT_COVER_IMAGE MEDIA_POLL POLL_ADD_OPTION STICKER_ANNOTATION
        """,
        Role.HOUSEKEEPING: """
            STATUS_POLL STATUS_EXTERNAL_RESHARE STATUS_ADD_YOURS STATUS_ADD_YOURS_AI_IMAGINE
            STATUS_ADD_YOURS_DIWALI STATUS_NOTIFICATION STATUS_LINK_ACTION
        """,
    }
)

# What a `secretEncryptedMessage` holds.
SEALED_TYPES = _roles(
    {
        Role.CHANGE: "UNKNOWN MESSAGE_EDIT",
        Role.OTHER_CHANGE: "EVENT_EDIT POLL_EDIT POLL_ADD_OPTION MESSAGE_SCHEDULE",
    }
)
