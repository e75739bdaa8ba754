import time

import pytest

from gateway.base import clock
from tests.support.fakewa import Message, sealing
from tests.support.waiting import wait_for

SECRET = {"messageContextInfo": {"messageSecret": b"s" * 32}}
VCARD = "BEGIN:VCARD\nVERSION:3.0\nFN:Bo\nitem1.TEL;waid=15550100002:+1 555-010-0002\nEND:VCARD"
CARD = {"name": "Bo", "phones": ["+1 555-010-0002"], "vcard": VCARD}

# What a phone sends, and what the bot then gets.
KINDS = [
    ({"extendedTextMessage": {"text": "A link"}}, {"type": "text", "body": "A link"}),
    ({"conversation": "Nul \0 and\r\nlines"}, {"type": "text"}),
    (
        {"locationMessage": {"degreesLatitude": 25.2, "degreesLongitude": 55.3, "name": "Shop"}},
        {"location": {"latitude": 25.2, "longitude": 55.3, "name": "Shop", "address": None}},
    ),
    ({"contactMessage": {"displayName": "Bo", "vcard": VCARD}}, {"contacts": [CARD]}),
    (
        {"contactsArrayMessage": {"contacts": [{"displayName": "Bo", "vcard": VCARD}] * 2}},
        {"type": "contacts", "contacts": [CARD, CARD]},
    ),
    (
        {"pollCreationMessageV3": {"name": "Lunch?", "options": [{"optionName": "Yes"}]}},
        {"poll": {"question": "Lunch?", "options": ["Yes"], "multiple": True, "selected": None}},
    ),
    (
        {"buttonsResponseMessage": {"selectedButtonId": "y", "selectedDisplayText": "Yes"}},
        {"body": "Yes", "interactive": {"type": "button_reply", "id": "y", "title": "Yes"}},
    ),
    (
        {"templateButtonReplyMessage": {"selectedId": "n", "selectedDisplayText": "No"}},
        {"body": "No", "interactive": {"type": "button_reply", "id": "n", "title": "No"}},
    ),
    (
        {"listResponseMessage": {"title": "Tea", "singleSelectReply": {"selectedRowId": "t"}}},
        {"body": "Tea", "interactive": {"type": "list_reply", "id": "t", "title": "Tea"}},
    ),
    (
        {"interactiveResponseMessage": {"nativeFlowResponseMessage": {"paramsJson": '{"a": 1}'}}},
        {"type": "interactive", "interactive": {"type": "flow_reply", "response": {"a": 1}}},
    ),
    ({"orderMessage": {"message": "Two, please"}}, {"type": "order", "body": "Two, please"}),
    ({"eventMessage": {"name": "Party"}}, {"type": "unsupported"}),
    ({"viewOnceMessageV2": {"message": {}}}, {"type": "unsupported", "view_once": True}),
]


def test_every_kind_of_message_arrives(linked, contact, heard):
    for fields, _ in KINDS:
        contact.send(linked.phone, Message(**fields))
    for message, (_, expected) in zip(heard("message.received"), KINDS, strict=True):
        assert {name: message[name] for name in expected} == expected


def test_wrapped_and_unknown_content_is_never_dropped(linked, contact, heard):
    deep = inner = Message()
    for _ in range(60):
        inner = inner.ephemeralMessage.message.documentWithCaptionMessage.message
    inner.conversation = "Deep"
    contact.send(linked.phone, deep)
    contact.send(linked.phone, b"\xfa\x7f\x02hi")  # a field that no version has yet
    wrapped, unknown = heard("message.received")
    assert (wrapped["body"], unknown["type"]) == ("Deep", "unsupported")


def test_a_reply_and_a_mention_in_a_group(linked, whatsapp, contact, heard):
    group = whatsapp.group("Team", contact, linked.phone)
    first = contact.send(group, "Anyone?")
    context = {"stanzaId": first, "mentionedJid": [linked.phone.lid]}
    text = "@" + linked.phone.lid.removesuffix("@lid")
    contact.send(group, Message(extendedTextMessage={"text": text, "contextInfo": context}))
    question, reply = heard("message.received")
    assert (reply["chat_id"], reply["chat_type"]) == (group.jid, "group")
    assert (reply["from"], reply["reply_to"]) == (contact.number, question["message_id"])
    assert (reply["body"], reply["mentions"]) == (f"@{linked.phone.number}", [linked.phone.jid])


def test_edits_reactions_and_deletions_name_their_message(linked, contact, heard):
    key = {"id": contact.send(linked.phone, Message(conversation="One", **SECRET))}
    edit = {"type": "MESSAGE_EDIT", "key": key, "editedMessage": {"conversation": "Two"}}
    for change in (
        Message(editedMessage={"message": {"protocolMessage": edit}}),
        sealing.edit(key["id"], b"s" * 32, contact, "Three"),
        Message(reactionMessage={"key": key, "text": "👍"}),
        Message(reactionMessage={"key": key, "text": ""}),
        Message(protocolMessage={"type": "REVOKE", "key": key}),
    ):
        contact.send(linked.phone, change)
    (original,) = heard("message.received")
    ours = original["message_id"]
    edits = [(each["message_id"], each["body"]) for each in heard("message.edited")]
    assert edits == [(ours, "Two"), (ours, "Three")]
    reactions = [
        (each["reaction"]["message_id"], each["body"]) for each in heard("message.reaction")
    ]
    assert reactions == [(ours, "👍"), (ours, "")]
    assert [each["message_id"] for each in heard("message.deleted")] == [ours]


def test_what_the_owner_types_is_sent_from_the_phone(linked, contact, heard):
    linked.phone.type_to(contact, "On my way")
    (sent,) = heard("message.sent")
    assert (sent["origin"], sent["to"], sent["body"]) == ("phone", contact.number, "On my way")
    assert heard("message.received") == []


def test_a_hidden_number_is_null_can_be_answered_and_is_learnt_later(linked, whatsapp, heard):
    shy = whatsapp.phone(hides_number=True)
    shy.send(linked.phone, "Who am I?")
    (hidden,) = heard("message.received")
    assert (hidden["from"], hidden["from_id"], hidden["chat_id"]) == (None, shy.lid, shy.lid)
    linked.send("No idea", to=hidden["from_id"])
    assert shy.receive().text == "No idea"

    shy.send(linked.phone, "Now you know", sender_pn=shy.jid)
    shy.send(linked.phone, "And remember")
    assert [each["from"] for each in heard("message.received")] == [None, shy.number, shy.number]
    chats = [chat["chat_id"] for chat in linked.api.get(f"{linked.path}/chats")["data"]]
    assert shy.jid in chats
    assert shy.lid not in chats
    assert len(linked.messages(chat_id=shy.lid)) == 4
    linked.send("The old id works", to=shy.lid)
    assert shy.receive().text == "The old id works"


def test_a_senders_device_is_no_part_of_their_number(linked, contact, heard):
    device = {"from": f"{contact.number}:12@s.whatsapp.net", "sender_pn": None}
    contact.send(linked.phone, "From my laptop", **device)
    (message,) = heard("message.received")
    assert (message["from"], message["chat_id"]) == (contact.number, contact.jid)


def test_posts_housekeeping_and_history_are_not_received(linked, whatsapp, contact, heard):
    post = {"from": "status@broadcast", "participant": contact.lid}
    contact.send(linked.phone, "My status", **post)
    contact.send(linked.phone, Message(protocolMessage={"type": "EPHEMERAL_SETTING"}))
    past = [
        {
            "key": {"id": f"OLD{age}", "fromMe": age == 1},
            "message": {"conversation": text},
            "messageTimestamp": 1_700_000_000 - age,
        }
        for age, text in enumerate(["The invoice is paid", "Which invoice?"])
    ]
    linked.phone.sync_history(
        conversations=[{"id": contact.lid, "messages": [{"message": each} for each in past]}],
        phoneNumberToLidMappings=[{"pnJid": contact.jid, "lidJid": contact.lid}],
    )
    stored = wait_for(lambda: linked.messages(chat_id=contact.number), "the history")
    assert [(each["body"], each["direction"]) for each in stored] == [
        ("The invoice is paid", "incoming"),
        ("Which invoice?", "outgoing"),
    ]
    assert wait_for(lambda: linked.messages(q="paid"), "the search") == stored[:1]
    assert stored[0]["sent_at"] == "2023-11-14T22:13:20.000Z"
    assert heard("message.received") == heard("message.sent") == heard("chat.created") == []


def test_an_undecryptable_message_that_then_arrives_whole_is_one_event(linked, contact, heard):
    wa_message_id = contact.send_unreadable(linked.phone)
    wait_for(lambda: linked.phone.device.stanzas("receipt", type="retry"), "a retry request")
    contact.send(linked.phone, "Whole", id=wa_message_id)
    assert [each["body"] for each in heard("message.received")] == ["Whole"]


@pytest.mark.slow
def test_view_once_without_content_is_marked_and_late_content_is_kept(linked, contact, bot):
    resent = contact.send_unreadable(linked.phone, view_once=True)
    contact.send(linked.phone, "The phone had it", id=resent)
    withheld = contact.send_unreadable(linked.phone, view_once=True)
    bot.wait_event("message.received", wa_message_id=withheld, type="unsupported", view_once=True)
    assert [each["body"] for each in linked.messages()] == [None, "The phone had it"]

    contact.send(linked.phone, "Very late", id=withheld)
    late = bot.wait_event("message.received", body="Very late")["data"]
    assert (late["wa_message_id"], len(linked.messages())) == (withheld, 2)
    linked.send("At last", to=contact.number, reply_to=late["message_id"])
    assert contact.receive().message.extendedTextMessage.contextInfo.stanzaId == withheld


@pytest.mark.slow
def test_a_backlog_arrives_whole_in_order_with_its_true_times(linked, contact, bot):
    linked.api.post(f"{linked.path}/disconnect")
    wait_for(lambda: not linked.phone.device.connection, "the socket to close")
    then = int(time.time()) - 6 * 3600
    for number in range(200):
        contact.send(linked.phone, str(number), t=then + number)
    linked.api.post(f"{linked.path}/connect")
    wait_for(lambda: len(bot.events("message.received")) >= 200, "the backlog")
    events = sorted(bot.events("message.received"), key=lambda event: event["id"])
    assert [(event["data"]["body"], event["data"]["sent_at"]) for event in events] == [
        (str(number), clock.iso((then + number) * 1000)) for number in range(200)
    ]


def test_calls_and_group_changes(linked, whatsapp, contact, bot):
    call_id = contact.call(linked.phone, video=True)
    bot.wait_event("call.received", call_id=call_id, video=True, **{"from": contact.number})

    group, shy = whatsapp.group("Team", contact), whatsapp.phone(hides_number=True)
    actor = {"id": contact.jid, "phone_number": contact.number}
    group.add(linked.phone, by=contact)
    us = [{"id": linked.phone.jid, "phone_number": linked.phone.number}]
    assert bot.wait_event("chat.created", chat_id=group.jid)["data"]["name"] == "Team"
    bot.wait_event("group.participant_added", chat_id=group.jid, participants=us, actor=actor)
    group.add(shy, by=contact)
    group.rename("Crew", by=contact)
    group.remove(shy, by=contact)
    them = [{"id": shy.lid, "phone_number": None}]
    bot.wait_event("group.participant_added", participants=them, actor=actor)
    assert bot.wait_event("chat.updated", chat_id=group.jid)["data"]["name"] == "Crew"
    bot.wait_event("group.participant_removed", participants=them, actor=actor)


@pytest.mark.slow
def test_a_vote_and_a_sealed_edit_that_overtake_their_message_are_read(linked, contact, heard):
    poll = {"name": "Lunch?", "options": [{"optionName": "Yes"}]}
    vote_id = contact.send(linked.phone, sealing.vote("POLL", b"s" * 32, contact, contact, "Yes"))
    wait_for(linked.messages, "the vote's placeholder")
    contact.send(linked.phone, sealing.edit("TEXT", b"s" * 32, contact, "Two"))
    contact.send(linked.phone, Message(conversation="One", **SECRET), id="TEXT")
    contact.send(linked.phone, Message(pollCreationMessageV3=poll, **SECRET), id="POLL")
    assert [each["body"] for each in heard("message.edited")] == ["Two"]
    stored = {each["wa_message_id"]: each for each in linked.messages(chat_id=contact.number)}
    assert stored.keys() == {vote_id, "TEXT", "POLL"}
    assert stored[vote_id]["poll"]["selected"] == ["Yes"]
    assert stored[vote_id]["reply_to"] == stored["POLL"]["message_id"]
