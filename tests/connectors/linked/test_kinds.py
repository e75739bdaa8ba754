"""What each kind of WhatsApp message becomes, and how it is quoted."""

import pytest

from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate import kinds
from gateway.connectors.linked.translate.context import TranslationContext, jid_of
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.linked.translate.kinds import Role
from gateway.connectors.linked.translate.quotes import quoted_message
from gateway.model.commands import MessageRef
from gateway.model.content import ContactCard, Content, Link, Location, Poll, Quoted
from tests.connectors.linked.samples import CONTEXT, GROUP, NUMBER, info, seen, translated

FILE = {"directPath": "/f?v=1", "mimetype": "application/pdf", "fileName": "Ticket.pdf"}
PHOTO = {"imageMessage": {"directPath": "/p?v=1", "caption": "Red mug"}}
WEEK = 604_800


def translation(message, context=CONTEXT, at=1):
    event = wire.Message(Info=info(), Message=message)
    event.Info.Timestamp = at * 1000
    return TRANSLATORS[wire.Message](event, context)


def child(association):
    link = {"associationType": association, "parentMessageKey": {"ID": "WA0"}}
    return {
        "associatedChildMessage": {"message": PHOTO},
        "messageContextInfo": {"messageAssociation": link},
    }


@pytest.mark.parametrize(
    ("decided", "brought"),
    [
        (kinds.FIELDS, e2e.Message.DESCRIPTOR.fields_by_name.keys()),
        (kinds.PROTOCOL_TYPES, e2e.ProtocolMessage.Type.keys()),
        (kinds.ASSOCIATIONS, e2e.MessageAssociation.AssociationType.keys()),
        (kinds.SEALED_TYPES, e2e.SecretEncryptedMessage.SecretEncType.keys()),
    ],
)
def test_every_kind_that_neonize_brings_has_a_decision(decided, brought):
    assert set(decided) == set(brought)


def test_every_field_does_what_was_decided():
    for name, role in kinds.FIELDS.items():
        part = "Hi" if name == "conversation" else {}
        updates = translated({name: {"message": PHOTO} if role is Role.WRAPPER else part})
        if role is Role.WRAPPER:
            assert [each.content.body for each in updates] == ["Red mug"], name
        elif role is not Role.CHANGE:
            assert len(updates) == (role is Role.MESSAGE), name


def test_only_an_edit_or_a_deletion_comes_of_a_protocol_message():
    told = {
        name
        for name in kinds.PROTOCOL_TYPES
        if translated({"protocolMessage": {"type": name, "key": {"ID": "WA0"}}})
    }
    assert told == {"REVOKE", "MESSAGE_EDIT"}


@pytest.mark.parametrize("name", ["HD_IMAGE_DUAL_UPLOAD", "HD_VIDEO_DUAL_UPLOAD", "MOTION_PHOTO"])
def test_a_second_copy_is_no_message_and_neither_is_its_deletion(name):
    inside = {"associatedChildMessage": {"message": child(name)}}
    assert translated(child(name)) == translated(inside) == []
    notes = {note.message_id: note for note in translation(child(name)).notes}
    deletion = {"protocolMessage": {"type": "REVOKE", "key": {"ID": "WA1"}}}
    assert translated(deletion, TranslationContext(note=notes.get)) == []


def test_an_albums_pictures_are_messages():
    assert seen(child("MEDIA_ALBUM")).content.type == "image"


def test_a_sealed_change_that_cannot_be_opened_is_no_message():
    for kind in ("secretEncryptedMessage", "encReactionMessage"):
        waiting = translation({kind: {"targetMessageKey": {"ID": "WA0"}}})
        assert (waiting.updates, waiting.placeholder, waiting.needs) == ([], None, "WA0")


HYDRATED = {
    "hydratedTemplate": {
        "documentMessage": FILE,
        "hydratedContentText": "Your ticket",
        "hydratedButtons": [{"urlButton": {"displayText": "Pay", "URL": "https://shop.test/1"}}],
    }
}
PAY = '{"display_text": "Pay", "url": "https://shop.test/1"}'
NATIVE = {
    "header": {"documentMessage": FILE},
    "body": {"text": "Your ticket"},
    "nativeFlowMessage": {"buttons": [{"name": "cta_url", "buttonParamsJSON": PAY}]},
}
BUTTONS = {
    "documentMessage": FILE,
    "contentText": "Your ticket",
    "buttons": [{"nativeFlowInfo": {"paramsJSON": PAY}}],
}


@pytest.mark.parametrize(
    "message",
    [
        {"templateMessage": HYDRATED},
        {"highlyStructuredMessage": {"hydratedHsm": HYDRATED}},
        {"templateMessage": {"interactiveMessageTemplate": NATIVE}},
        {"viewOnceMessage": {"message": {"interactiveMessage": NATIVE}}},
        {"interactiveMessage": {"carouselMessage": {"cards": [NATIVE]}}},
        {"buttonsMessage": BUTTONS},
    ],
)
def test_a_businesss_file_and_link_are_read(message):
    update = seen(message)
    assert (update.content.body, update.media.filename) == ("Your ticket", "Ticket.pdf")
    assert update.content.interactive.links == [Link(title="Pay", url="https://shop.test/1")]
    assert not update.content.view_once


def test_a_reply_brings_what_it_quotes_but_not_its_file():
    def reply(quoted):
        context = {"stanzaID": "WA0", "quotedMessage": quoted}
        return seen({"extendedTextMessage": {"text": "How much?", "contextInfo": context}})

    assert reply(PHOTO).content.quoted == Quoted(type="image", body="Red mug")
    assert reply(PHOTO).media is None
    item = {"title": "Mug", "retailerID": "7", "priceAmount1000": 9500}
    product = reply({"productMessage": {"product": item}}).content.product
    assert product == {"title": "Mug", "product_retailer_id": "7", "price": 9.5}


def test_a_kind_without_a_reader_keeps_its_words():
    assert seen({"groupInviteMessage": {"groupName": "Choir"}}).content.body == "Choir"


@pytest.mark.parametrize(
    ("chat", "stanza_type", "unavailable", "name"),
    [
        (NUMBER, "media", True, "view_once"),
        (NUMBER, "text", True, "unavailable"),
        (GROUP, "text", True, "undecryptable"),
        (NUMBER, "media", False, "undecryptable"),
    ],
)
def test_a_placeholder_claims_only_what_is_known(chat, stanza_type, unavailable, name):
    event = wire.UndecryptableMessage(Info=info(chat, NUMBER), IsUnavailable=unavailable)
    event.Info.Type = stanza_type
    held, _ = TRANSLATORS[wire.UndecryptableMessage](event, CONTEXT).placeholder
    assert held.placeholder
    assert (held.content.unsupported_type, held.content.view_once) == (name, name == "view_once")


@pytest.mark.parametrize(
    "content",
    [
        *(Content(type=kind, body="Words") for kind in ("text", "image", "video", "document")),
        Content(type="audio", voice=True),
        Content(type="sticker"),
        Content(type="image", view_once=True),
        Content(type="location", location=Location(latitude=1, longitude=2, name="Shop")),
        Content(type="poll", body="Lunch?", poll=Poll(question="Lunch?", options=["Yes", "No"])),
    ],
)
def test_a_quote_reads_back_as_the_message_it_quotes(content):
    target = MessageRef(wa_message_id="WA0", sender_id=None, content=content)
    assert seen(quoted_message(target)).content == content


def test_a_contact_is_quoted_by_name():
    content = Content(type="contacts", contacts=[ContactCard(name="Ana", phones=["+15550100001"])])
    quote = quoted_message(MessageRef(wa_message_id="WA0", sender_id=None, content=content))
    assert e2e.Message(**quote).contactMessage.displayName == "Ana"


def test_the_timer_follows_the_latest_setting_whatever_tells_of_it(tmp_path):
    def text(**context):
        return {"extendedTextMessage": {"text": "Hi", "contextInfo": context}}

    def after(told, chat=NUMBER):
        Notes(tmp_path).timers.keep(told.timers)
        return Notes(tmp_path).timers.find([chat]).seconds

    past = {"ID": NUMBER, "ephemeralExpiration": 86_400, "ephemeralSettingTimestamp": 2}
    history = TRANSLATORS[wire.HistorySync](
        wire.HistorySync(Data={"conversations": [past]}), CONTEXT
    )
    off = {"protocolMessage": {"type": "EPHEMERAL_SETTING", "ephemeralSettingTimestamp": 30}}
    assert after(history) == 86_400
    assert after(translation(text(expiration=WEEK), at=10)) == WEEK
    assert after(translation(text(), at=20)) == after(history) == WEEK
    assert after(translation(off, at=30)) == 0
    assert after(translation(text(expiration=WEEK), at=25)) == 0
    assert after(translation(text(expiration=WEEK, ephemeralSettingTimestamp=9), at=31)) == 0

    setting = {"IsEphemeral": True, "DisappearingTimer": WEEK}
    notice = wire.GroupInfoEvent(JID=jid_of(GROUP), Timestamp=5, Ephemeral=setting)
    assert after(TRANSLATORS[wire.GroupInfoEvent](notice, CONTEXT), GROUP) == WEEK
