import pytest

from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate.context import TranslationContext, jid_of
from gateway.connectors.linked.translate.errors import failure_for
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.linked.translate.outgoing import build_message
from gateway.connectors.linked.translate.protobufs import parse
from gateway.connectors.vcards import read_card, write_card
from gateway.model.commands import MessageRef, Send
from gateway.model.content import Choice, ContactCard, Content
from gateway.model.updates import Party
from tests.connectors.linked.samples import (
    ALIAS,
    CONTEXT,
    GROUP,
    ME,
    NUMBER,
    info,
    seen,
    translated,
)

TEXT = {"conversation": "Hi"}


@pytest.mark.parametrize(
    ("source", "context", "sender"),
    [
        ({"chat": ALIAS}, TranslationContext(), Party(ALIAS, None, "Ana")),
        ({"chat": ALIAS}, CONTEXT, Party(NUMBER, ALIAS, "Ana")),
        (
            {"chat": ALIAS, "SenderAlt": jid_of(NUMBER)},
            TranslationContext(),
            Party(NUMBER, ALIAS, "Ana"),
        ),
        (
            {"chat": NUMBER, "SenderAlt": jid_of(ALIAS)},
            TranslationContext(),
            Party(NUMBER, ALIAS, "Ana"),
        ),
        (
            {"chat": "15550100001.0:12@s.whatsapp.net"},
            TranslationContext(),
            Party(NUMBER, None, "Ana"),
        ),
        ({"chat": "1700000000@broadcast", "sender": NUMBER}, CONTEXT, Party(NUMBER, None, "Ana")),
    ],
)
def test_a_private_chat_goes_by_the_number_where_it_is_known(source, context, sender):
    update = seen(TEXT, context=context, **source)
    assert (update.sender, update.chat) == (sender, sender)


def test_the_owners_name_is_not_given_to_the_chat_they_write_in():
    update = seen(TEXT, chat=ALIAS, sender=ME.alias, IsFromMe=True)
    assert (update.chat, update.sender, update.from_me) == (Party(NUMBER, ALIAS), None, True)


@pytest.mark.parametrize("chat", ["status@broadcast", "120363000000000002@newsletter", "1@bot"])
def test_posts_and_channels_are_no_messages(chat):
    assert translated(TEXT, chat=chat, sender=NUMBER) == []


@pytest.mark.parametrize(
    "message",
    [
        {},
        {"senderKeyDistributionMessage": {"groupID": GROUP}},
        {"messageContextInfo": {"messageSecret": b"s"}},
        {"albumMessage": {"expectedImageCount": 2}},
        {"protocolMessage": {"type": "EPHEMERAL_SETTING", "key": {"ID": "WA0"}}},
        {"protocolMessage": {"key": {"ID": "a type from the future reads as REVOKE"}}},
    ],
)
def test_housekeeping_is_no_message(message):
    assert translated(message) == []


def test_content_is_read_inside_thousands_of_wrappers():
    event = wire.Message(Info=info())
    inner = event.Message.viewOnceMessageV2.message
    for _ in range(2000):
        inner = inner.ephemeralMessage.message
    inner.conversation = "Deep"
    parsed = parse(wire.Message, event.SerializePartialToString())
    (update,) = TRANSLATORS[wire.Message](parsed, CONTEXT).updates
    assert update.content == Content(type="text", body="Deep", view_once=True)


def test_text_that_is_not_utf8_is_mended():
    assert seen(parse(e2e.Message, b"\x0a\x04caf\xe9")).content.body == "caf\ufffd"


@pytest.mark.parametrize(
    ("message", "name"),
    [
        ({"eventMessage": {"name": "Party"}}, "eventMessage"),
        (e2e.Message.FromString(b"\xfa\x7f\x02hi"), "unknown"),
        ({"viewOnceMessage": {}}, "view_once"),
        ({"locationMessage": {"degreesLatitude": float("nan")}}, "locationMessage"),
    ],
)
def test_what_cannot_be_read_is_unsupported_and_not_dropped(message, name):
    content = seen(message).content
    assert (content.type, content.unsupported_type) == ("unsupported", name)


def test_a_vote_in_a_poll_not_seen_yet_waits_for_it_with_a_placeholder():
    vote = {"pollUpdateMessage": {"pollCreationMessageKey": {"ID": "POLL"}}}
    translation = TRANSLATORS[wire.Message](wire.Message(Info=info(), Message=vote), CONTEXT)
    unread, _ = translation.placeholder
    assert (translation.updates, translation.needs, unread.placeholder) == ([], "POLL", True)
    assert unread.content == Content(type="unsupported", unsupported_type="pollUpdateMessage")


def test_mentions_by_privacy_id_become_numbers():
    context = {"mentionedJID": [ALIAS, ME.alias]}
    text = {"text": "@100000000000001 and @1000000000000012", "contextInfo": context}
    update = seen({"extendedTextMessage": text}, chat=GROUP, sender=NUMBER)
    assert update.content.body == "@15550100001 and @1000000000000012"
    assert update.content.mentions[0] == NUMBER
    assert update.mentions_me


@pytest.mark.parametrize(
    "message",
    [
        {
            "buttonsMessage": {
                "contentText": "Sure?",
                "buttons": [{"buttonID": "y", "buttonText": {"displayText": "Yes"}}],
            }
        },
        {
            "templateMessage": {
                "hydratedTemplate": {
                    "hydratedContentText": "Sure?",
                    "hydratedButtons": [{"quickReplyButton": {"ID": "y", "displayText": "Yes"}}],
                }
            }
        },
        {
            "interactiveMessage": {
                "body": {"text": "Sure?"},
                "nativeFlowMessage": {
                    "buttons": [
                        {"buttonParamsJSON": '{"id": "y", "display_text": "Yes"}'},
                        {"buttonParamsJSON": "[" * 5000},
                    ]
                },
            }
        },
    ],
)
def test_a_businesss_buttons_are_read(message):
    content = seen(message).content
    assert (content.body, content.interactive.buttons) == ("Sure?", [Choice(id="y", title="Yes")])


def test_an_ad_click_and_a_forward_are_marked():
    context = {"isForwarded": True, "externalAdReply": {"sourceID": "7", "ctwaClid": "c"}}
    content = seen({"extendedTextMessage": {"text": "Hi", "contextInfo": context}}).content
    assert (content.forwarded, content.referral) == (True, {"source_id": "7", "ctwa_clid": "c"})


def test_a_receipt_from_the_owners_own_phone_says_nothing_of_the_recipient():
    source = info(IsFromMe=True).MessageSource
    receipt = wire.Receipt(MessageSource=source, MessageIDs=["WA1"], Type="DELIVERED")
    assert TRANSLATORS[wire.Receipt](receipt, CONTEXT).updates == []


def test_a_name_cannot_add_lines_to_a_contact_card():
    card = ContactCard(name="Ana\nTEL:666", phones=["+1 (555) 010-0001"])
    assert read_card("", write_card(card)).phones == ["+15550100001"]


def test_quoting_the_accounts_own_message_names_its_privacy_id():
    context = TranslationContext(me=ME, other_id={ME.id: ME.alias}.get)
    target = MessageRef(wa_message_id="WA0", sender_id=None, body="Before")
    send = Send(
        message_id="m", chat_id=GROUP, content=Content(type="text", body="x"), target=target
    )
    context_info = build_message(send, None, context).extendedTextMessage.contextInfo
    assert (context_info.stanzaID, context_info.participant) == ("WA0", ME.alias)


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("timed out waiting for message send response", "unknown"),
        ("websocket disconnected before message send returned response", "unknown"),
        ("websocket not connected", "unknown"),  # from the library's second try
        ("failed to send message node: write: broken pipe", "unknown"),
        ("words from a later version", "unknown"),
        ("failed to send message node: websocket not connected", "later"),
        ("failed to get device list: info query timed out", "later"),
        ("failed to get group members: info query returned status 429: rate-overlimit", "later"),
        ("failed to get group members: you're not participating in that group", "refused"),
        ("server returned error 479", "refused"),
    ],
)
def test_a_send_is_repeated_only_when_certainly_nothing_went(text, outcome):
    assert failure_for(text, committed=True).outcome == outcome
