import pytest

from tests.support.fakewa import Message, node, sealing
from tests.support.linked_accounts import process_of
from tests.support.processes import kill
from tests.support.waiting import wait_for


def test_a_reply_quotes_and_a_reaction_points(linked, whatsapp, contact, bot):
    group = whatsapp.group("Team", contact, linked.phone)
    asked = contact.send(group, "Anyone?")
    message_id = bot.wait_event("message.received")["data"]["message_id"]

    linked.send("Here", to=group.jid, reply_to=message_id)
    quote = contact.receive().message.extendedTextMessage.contextInfo
    assert (quote.stanzaId, quote.participant) == (asked, contact.lid)
    assert quote.quotedMessage.conversation == "Anyone?"

    linked.send(
        None, group.jid, type="reaction", reaction={"emoji": "👍", "message_id": message_id}
    )
    reaction = contact.receive().message.reactionMessage
    assert (reaction.text, reaction.key.id, reaction.key.participant) == ("👍", asked, contact.lid)
    assert (reaction.key.remoteJid, reaction.key.fromMe) == (group.jid, False)


def test_mentions_edits_and_deletions(linked, contact):
    sent = linked.send(f"Hi @{contact.number}", contact.number, mentions=[f"+{contact.number}"])
    got = contact.receive()
    assert got.message.extendedTextMessage.contextInfo.mentionedJid == [contact.jid]
    path = f"{linked.path}/messages/{linked.wait_message(sent, 'sent')['message_id']}"

    linked.api.patch(path, {"body": "Hello"})
    edit = contact.receive().message.editedMessage.message.protocolMessage
    assert (edit.type, edit.key.id, edit.key.fromMe) == (edit.MESSAGE_EDIT, got.id, True)
    assert edit.editedMessage.extendedTextMessage.text == "Hello"

    linked.api.delete(path)
    revoke = contact.receive().message.protocolMessage
    assert (revoke.type, revoke.key.id, revoke.key.fromMe) == (revoke.REVOKE, got.id, True)


def test_read_marks_and_typing(linked, whatsapp, contact, bot):
    other, device = whatsapp.phone(), linked.phone.device
    group = whatsapp.group("Team", contact, other, linked.phone)
    written = {phone.send(group, "Hello"): phone.lid for phone in (contact, other)}
    wait_for(lambda: len(linked.messages()) == 2, "both messages")
    linked.api.post(f"{linked.path}/chats/{group.jid}/read")
    for state in ("recording", "paused"):
        linked.api.post(f"{linked.path}/chats/{contact.number}/typing", {"state": state})
    wait_for(lambda: len(device.stanzas("chatstate", to=contact.lid)) == 2, "the typing")

    marks = device.stanzas("receipt", type="read", to=group.jid)
    assert {mark.attrs["id"]: mark.attrs["participant"] for mark in marks} == written
    states = [stanza.content[0] for stanza in device.stanzas("chatstate")]
    assert states == [node("composing", {"media": "audio"}), node("paused")]


def test_locations_and_contact_cards(linked, contact):
    place = {"latitude": 25.2, "longitude": 55.3, "name": "Shop"}
    linked.send(None, contact.number, type="location", location=place)
    got = contact.receive().message.locationMessage
    assert (got.degreesLatitude, got.degreesLongitude, got.name) == (25.2, 55.3, "Shop")

    card = {"name": "Bo", "phones": ["+1 555 010 0002"]}
    linked.send(None, contact.number, type="contacts", contacts=[card])
    assert "waid=15550100002:+15550100002" in contact.receive().message.contactMessage.vcard
    linked.send(None, contact.number, type="contacts", contacts=[card, card | {"name": "Cy"}])
    cards = contact.receive().message.contactsArrayMessage.contacts
    assert [each.displayName for each in cards] == ["Bo", "Cy"]


@pytest.mark.slow
def test_a_poll_goes_out_and_a_vote_is_read_after_a_restart(linked, contact, bot):
    poll = {"question": "Lunch?", "options": ["Soup", "Salad"]}
    long = {"to": contact.number, "type": "poll", "poll": poll | {"options": list("ABCDEFGHIJKLM")}}
    error = linked.api.refused(400, "POST", f"{linked.path}/messages", long)
    assert error["details"][0]["field"] == "poll.options"

    sent = linked.wait_message(linked.send(None, contact.number, type="poll", poll=poll), "sent")
    got = contact.receive()
    assert [each.optionName for each in got.message.pollCreationMessage.options] == poll["options"]
    assert got.message.pollCreationMessage.selectableOptionsCount == 1
    kill(process_of(linked))
    secret = got.message.messageContextInfo.messageSecret
    contact.send(linked.phone, sealing.vote(got.id, secret, linked.phone, contact, "Salad"))
    vote = bot.wait_event("message.received", type="poll", reply_to=sent["message_id"])["data"]
    assert (vote["poll"]["question"], vote["poll"]["selected"]) == ("Lunch?", ["Salad"])


def test_the_account_votes_in_a_contacts_poll(linked, contact, bot):
    poll = {"name": "Lunch?", "options": [{"optionName": "Soup"}, {"optionName": "Salad"}]}
    secret = {"messageSecret": b"s" * 32}
    contact.send(linked.phone, Message(pollCreationMessage=poll, messageContextInfo=secret))
    poll_id = bot.wait_event("message.received")["data"]["message_id"]
    linked.send(None, contact.number, type="poll", poll={"selected": ["Soup"]}, reply_to=poll_id)
    chosen = sealing.read_vote(contact.receive().message, b"s" * 32, contact, linked.phone)
    assert chosen == sealing.option_hashes("Soup")


@pytest.mark.parametrize(
    ("typed", "known"), [("5575988250000", "557588250000"), ("525500000001", "5215500000001")]
)
def test_a_number_that_whatsapp_spells_otherwise_is_one_chat(linked, whatsapp, bot, typed, known):
    phone = whatsapp.phone(known, also_spelt=typed)
    assert linked.wait_message(linked.send("Oi", to=typed), "sent")["chat_id"] == phone.jid
    assert phone.receive().text == "Oi"
    phone.send(linked.phone, "Tudo bem?")
    bot.wait_event("message.received", chat_id=phone.jid)
    assert linked.send("Again", to=typed)["chat_id"] == phone.jid
    assert [each["chat_id"] for each in linked.api.get(f"{linked.path}/chats")["data"]] == [
        phone.jid
    ]


def test_a_refused_send_fails_with_its_cause(linked, whatsapp, contact):
    def failure(to):
        return linked.wait_message(linked.send(to=to), "failed")["error"]["code"]

    assert failure("15559990000") == "not_on_whatsapp"
    assert failure(whatsapp.group("Without us", contact).jid) == "not_found"
    linked.phone.device.send_error = 463
    assert failure(contact.number) == "restricted"


def test_receipts_in_any_order_give_each_event_once(linked, contact, heard):
    contact.instant_receipts = ["read", "delivered", "read"]
    sent = linked.wait_message(linked.send(to=contact.number), "read")
    for kind in ("delivered", "played", "read"):
        contact.send_receipt(linked.phone, sent["wa_message_id"], kind)
    for step in ("sent", "delivered", "read"):
        assert [each["status"] for each in heard(f"message.{step}")] == [step]
    assert linked.messages(chat_id=contact.jid)[0]["status"] == "read"


def test_a_send_cut_off_mid_flight_is_unknown_and_not_sent_again(linked, contact):
    linked.phone.device.swallows_acks = True
    cut_off = linked.send("Once", to=contact.number)
    assert contact.receive().text == "Once"
    kill(process_of(linked))
    assert linked.wait_message(cut_off, "unknown")["error"]["code"] == "interrupted"
    linked.phone.device.swallows_acks = False
    linked.send("Next", to=contact.number)
    assert contact.receive().text == "Next"


@pytest.mark.slow
def test_a_send_cut_off_before_it_left_is_sent_after_the_restart(linked, contact):
    device = linked.phone.device
    device.ignores_queries = True
    message = linked.send("Once", to=contact.number)
    wait_for(lambda: device.stanzas("iq", xmlns="usync"), "the look-up of the number")
    kill(process_of(linked))
    device.ignores_queries = False
    linked.wait_message(message, "sent")
    assert contact.receive().text == "Once"
    assert len(device.stanzas("message")) == 1
