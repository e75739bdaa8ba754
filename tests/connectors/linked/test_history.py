"""What a phone's history gives, in any order of its chunks and beside live messages."""

from types import SimpleNamespace

import pytest
from sqlalchemy import select, text

from gateway.base import clock
from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate.history import translate_history
from gateway.core.receiving.intake import take_in
from gateway.db.tables.events import events
from gateway.db.tables.messages import FAILED_SEND, messages
from tests.connectors.linked.past import (
    START,
    chat,
    chunk,
    edit_of,
    entry,
    in_any_order,
    live,
    outcome,
    revoke_of,
)
from tests.connectors.linked.samples import ALIAS, CONTEXT, GROUP, ME, NUMBER, translated
from tests.core.receiving.test_any_order import ACCOUNT, holds, tx  # noqa: F401
from tests.support.fakewa import sealing
from tests.support.waiting import wait_for

OTHER = "15550100002@s.whatsapp.net"
PHOTO = {"imageMessage": {"caption": "First", "mimetype": "image/png", "directPath": "/x"}}
POLL = {"pollCreationMessage": {"name": "When?", "options": [{"optionName": o} for o in "AB"]}}
SECRET, WEEK = bytes(range(32)), 604_800
PAIRED = chunk(phoneNumberToLidMappings=[{"pnJID": NUMBER, "lidJID": ALIAS}])


@pytest.fixture
def db(tx):  # noqa: F811
    return tx


def at(second):
    return clock.iso((START + second) * 1000)


def test_an_edit_alone_gives_the_message(db):
    reply = {"extendedTextMessage": {"text": "Nice", "contextInfo": {"stanzaID": "M"}}}
    end = in_any_order(db, chat(entry("E", 0, edit_of("M", PHOTO, 60))), chat(entry("Q", 9, reply)))
    assert holds(end["M"], type="image", body="First", media="image/png")
    assert holds(end["M"], sent_at=at(0), edited_at=at(60))
    assert end["Q"]["quoted"] == {"type": "image", "body": "First"}
    assert (end["order"], end["events"]) == (["M", "Q"], {})


def test_the_latest_edit_stands_with_or_without_the_original(db):
    original = entry("M", 0, PHOTO)
    edits = [entry(f"E{n}", n, edit_of("M", {"imageMessage": {"caption": str(n)}})) for n in (1, 2)]
    for end in (
        in_any_order(db, chat(original), *map(chat, edits)),
        outcome(db, [chat(original, *edits)]),
        outcome(db, [chat(*edits, original)]),
    ):
        assert holds(end["M"], body="2", media="image/png", sent_at=at(0), edited_at=at(2))
        assert (end["order"], end["events"]) == (["M"], {})
    assert holds(in_any_order(db, *map(chat, edits))["M"], body="2", sent_at=at(1))
    wrapped = entry("M", 0, {"editedMessage": {"message": {"conversation": "New"}}})
    assert in_any_order(db, chat(entry("M", 0, "Old")), chat(wrapped))["M"]["body"] == "New"


def test_another_members_edit_neither_changes_nor_blocks_a_message(db):
    forged = chat(entry("E", 1, edit_of("M", "Forged"), by=OTHER), ID=GROUP)
    end = in_any_order(db, chat(entry("M", 0, "Mine", by=NUMBER), ID=GROUP), forged)
    assert holds(end["M"], body="Mine", from_id=NUMBER, edited_at=None)


@pytest.mark.parametrize(
    ("past", "change", "event", "body"),
    [
        (entry("E", 1, edit_of("M", "New")), edit_of("M", "New"), "message.edited", "New"),
        (entry("E", 1, revoke_of("M")), revoke_of("M"), "message.deleted", None),
    ],
)
def test_live_copies_have_their_events_once(db, past, change, event, body):
    history = chat(entry("M", 0, "Old"), past)
    end = in_any_order(db, history, live("E", 1, change), live("L", 2, "Later"))
    assert (end["M"]["body"], end["events"]) == (body, {event: 1, "message.received": 1})
    for order in ([history, live("M", 0, "Old")], [live("M", 0, "Old"), history]):
        end = outcome(db, order)
        assert (end["M"]["body"], end["events"]) == (body, {"message.received": 1})


@pytest.mark.parametrize(
    "deletion",
    [
        entry("D", 5, revoke_of("M")),
        entry("D", 5, messageStubType="REVOKE", messageStubParameters=["M"]),
        entry("M", 0, messageStubType="REVOKE", revokeMessageTimestamp=START + 5),
    ],
)
def test_a_deleted_message_has_no_content(db, deletion):
    end = outcome(db, [chat(deletion)])
    assert (end["order"], end["M"]["deleted_at"], end["events"]) == (["M"], at(5), {})
    edit = chat(entry("E", 1, edit_of("M", PHOTO)))
    end = in_any_order(db, chat(entry("M", 0, PHOTO)), edit, chat(deletion))
    assert holds(end["M"], type="image", body=None, media=None, deleted_at=at(5))
    assert (end["order"], end["events"]) == (["M"], {})


def test_a_message_that_an_admin_deleted_keeps_its_author(db):
    stub = entry("D", 5, by=OTHER, messageStubType="ADMIN_REVOKE")
    stub["messageStubParameters"], stub["key"]["participant"] = ["M", OTHER], NUMBER
    end = in_any_order(db, chat(entry("M", 0, "Rude", by=NUMBER), ID=GROUP), chat(stub, ID=GROUP))
    assert holds(end["M"], type="text", body=None, from_id=NUMBER)


def test_an_unreadable_message_gives_way_and_a_notice_is_no_message(db):
    stubs = chat(
        entry("M", 0, messageStubType="CIPHERTEXT"),
        entry("N", 0, messageStubType="E2E_ENCRYPTED"),
    )
    end = outcome(db, [stubs])
    assert (end["order"], end["M"]["unsupported_type"]) == (["M"], "undecryptable")
    end = in_any_order(db, stubs, live("M", 0, "Whole"))
    assert (end["M"]["body"], end["unread"], end["events"]) == ("Whole", 1, {"message.received": 1})


def test_reactions_in_either_layout_and_their_live_copy(db):
    theirs, ours = {"ID": "R1", "participant": OTHER}, {"ID": "R2", "fromMe": True}
    when = {"senderTimestampMS": (START + 3) * 1000}
    listed = [{"key": theirs, "text": "👍"} | when, {"key": ours, "text": "🙏"} | when]
    add_ons = [
        {"messageAddOnType": "REACTION", "messageAddOnKey": each["key"]}
        | {"messageAddOn": {"reactionMessage": {"text": each["text"]}}}
        | when
        for each in listed
    ]
    layouts = [
        chat(entry("M", 0, "Hi", by=NUMBER, **layout), ID=GROUP)
        for layout in ({"reactions": listed}, {"messageAddOns": add_ons})
    ]
    end = outcome(db, layouts[:1])
    assert end | {"order": None} == outcome(db, layouts[1:]) | {"order": None}
    assert holds(end["R1"], type="reaction", body="👍", from_id=OTHER, reply_to="M", sent_at=at(3))
    assert (end["R2"]["direction"], end["events"]) == ("outgoing", {})
    like = {"reactionMessage": {"key": {"ID": "M"}, "text": "👍"}}
    end = in_any_order(db, *layouts, live("R1", 3, like, chat=GROUP, sender=OTHER))
    assert (sorted(end["order"]), end["events"]) == (["M", "R1", "R2"], {"message.reaction": 1})


def test_reactions_without_an_id_of_their_own_are_kept_apart(db):
    listed = [{"key": {"ID": "M", "participant": each}, "text": "👍"} for each in (NUMBER, OTHER)]
    end = in_any_order(db, chat(entry("M", 0, "Hi", by=ME, reactions=listed), ID=GROUP))
    assert len(end["order"]) == 3


def test_votes_in_either_layout(db):
    vote = {"selectedOptions": sealing.option_hashes("B")}
    add_on = {"messageAddOnType": "POLL_UPDATE", "legacyMessage": {"pollVote": vote}}
    for layout in (
        {"pollUpdates": [{"pollUpdateMessageKey": {"ID": "V"}, "vote": vote}]},
        {"messageAddOns": [add_on | {"messageAddOnKey": {"ID": "V"}}]},
    ):
        end = outcome(db, [chat(entry("P", 0, POLL, by=ME, **layout))])
        assert holds(end["V"], type="poll", body="B", reply_to="P", from_id=NUMBER)
        assert (end["V"]["poll"]["selected"], end["events"]) == (["B"], {})


def test_encrypted_votes_and_edits_open_whenever_their_message_comes(db):
    me, them = SimpleNamespace(lid=ME.alias), SimpleNamespace(lid=ALIAS)
    vote, edit = (
        e2e.Message.FromString(each.SerializeToString())
        for each in (
            sealing.vote("P", SECRET, me, them, "A"),
            sealing.edit("M", SECRET, them, "New"),
        )
    )
    first = (
        entry("P", 0, POLL, by=ME, messageSecret=SECRET),
        entry("M", 1, "Old", messageSecret=SECRET),
    )
    second, ids = (entry("V", 2, vote), entry("E", 3, edit)), {"ID": ALIAS, "pnJID": NUMBER}
    for end in (
        in_any_order(db, chat(*first, **ids), chat(*second, **ids)),
        outcome(db, [chat(*first, *second, **ids)]),
    ):
        assert (end["V"]["poll"]["selected"], end["M"]["body"], end["events"]) == (["A"], "New", {})


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({}, "sent"),
        ({"status": "SERVER_ACK"}, "sent"),
        ({"status": "DELIVERY_ACK"}, "delivered"),
        ({"status": "READ"}, "read"),
        ({"status": "PLAYED"}, "read"),
        ({"status": "ERROR"}, "failed"),
        ({"userReceipt": [{"userJID": NUMBER, "receiptTimestamp": 1}]}, "delivered"),
        ({"userReceipt": [{"userJID": NUMBER, "readTimestamp": 1}]}, "read"),
        ({"userReceipt": [{"userJID": ME.id, "readTimestamp": 1}]}, "sent"),
    ],
)
def test_a_sent_message_has_the_phones_status(db, fields, status):
    end = in_any_order(
        db, chat(entry("M", 0, "Hi", by=ME, **fields)), chat(entry("M", 0, "Hi", by=ME))
    )
    assert (end["M"]["status"], end["events"]) == (status, {})


def test_an_old_failure_is_no_problem_of_today(db):
    failed = translate_history(chat(entry("M", 0, "Hi", by=ME, status="ERROR")), CONTEXT)
    with db.connection.begin_nested() as attempt:
        take_in(db, ACCOUNT, failed.updates)
        assert db.scalar(select(messages.c.error))["code"] == "failed_on_phone"
        assert db.all(select(messages).where(text(FAILED_SEND))) == []
        attempt.rollback()


def test_the_phones_order_holds_within_a_second_and_for_a_time_far_ahead(db):
    keys = [f"M{n}" for n in range(12)]
    entries = [entry(key, 0, "Hi") for key in keys]
    entries[5]["messageTimestamp"] += 10**9
    end = outcome(db, [chat(*entries)])
    assert (end["order"], end["M5"]["sent_at"], end["chats"][NUMBER][1]) == (keys, at(0), 0)


def test_a_chat_without_messages_has_the_phones_time(db):
    assert outcome(db, [chat(conversationTimestamp=START + 7)])["chats"] == {NUMBER: (None, 7)}


@pytest.mark.parametrize(
    "pairing",
    [
        PAIRED,
        chunk(inlineContacts=[{"pnJID": NUMBER, "lidJID": ALIAS}]),
        chat(ID=ALIAS, pnJID=NUMBER),
        chat(lidJID=ALIAS),
        chat(accountLid=ALIAS),
        chat(entry("O", 0, "Hi", by=ME, userReceipt=[{"userJID": NUMBER}]), ID=ALIAS),
    ],
)
def test_a_hidden_id_gives_way_to_the_number(db, pairing):
    hidden = chat(entry("M", 1, "Hi"), ID=ALIAS), chat(entry("G", 2, "Hi", by=ALIAS), ID=GROUP)
    end = in_any_order(db, *hidden, pairing)
    assert (end["M"]["chat_id"], end["G"]["from_id"]) == (NUMBER, NUMBER)
    assert (set(end["chats"]), end["events"]) == ({NUMBER, GROUP}, {})


def test_a_chat_with_live_messages_tells_of_its_new_id(db):
    with db.connection.begin_nested() as attempt:
        take_in(db, ACCOUNT, translated({"conversation": "Hi"}, type(CONTEXT)(), chat=ALIAS))
        take_in(db, ACCOUNT, translate_history(PAIRED, CONTEXT).updates)
        assert db.scalars(select(events.c.type).order_by(events.c.id))[-1] == "chat.updated"
        attempt.rollback()


def test_the_best_name_stands(db):
    worst_first = {
        "ana.1": chat(username="ana.1"),
        "Older": chat(entry("A", 0, "Hi", pushName="Older")),
        "Newer": chat(entry("B", 1, "Hi", pushName="Newer")),
        "Profile": chunk(pushnames=[{"ID": NUMBER, "pushname": "Profile"}]),
        "Saved": chunk(inlineContacts=[{"pnJID": NUMBER, "fullName": "Saved"}]),
        "Chat": chat(name="Chat"),
        "Ana": live("L", 2, "Hi"),
    }
    names = list(worst_first)
    for place, name in enumerate(names):
        worse = [worst_first[each] for each in names[max(place - 2, 0) : place]]
        assert in_any_order(db, *worse, worst_first[name])["chats"][NUMBER][0] == name


def test_a_profile_name_reaches_messages_and_makes_no_chat(db):
    told = [{"ID": each, "pushname": "Ana"} for each in (NUMBER, OTHER)]
    private, group = chat(entry("M", 0, "Hi")), chat(entry("G", 0, "Hi", by=ALIAS), ID=GROUP)
    end = in_any_order(db, chunk(pushnames=told), private, group, PAIRED)
    assert (end["M"]["from_name"], end["G"]["from_name"]) == ("Ana", "Ana")
    assert (end["chats"], end["events"]) == ({NUMBER: ("Ana", 0), GROUP: (None, 0)}, {})
    nameless = chunk(pushnames=[{"ID": NUMBER, "pushname": "-"}])
    assert outcome(db, [private, nameless])["chats"] == {NUMBER: (None, 0)}


THREE = [entry(key, second, "Hi") for second, key in enumerate("ABC")]


@pytest.mark.parametrize(
    ("arriving", "unread"),
    [
        ([chat(*THREE)], 0),
        ([chat(*THREE, unreadCount=2)], 2),
        ([chat(*THREE, markedAsUnread=True)], 1),
        ([chat(*THREE, unreadCount=2**32 - 1)], 1),
        ([chat(THREE[2], unreadCount=9), chat(*THREE[:2], unreadCount=9)], 9),
        ([chat(*THREE, unreadCount=2), live("C", 2, "Hi"), live("D", 3, "Hi")], 3),
        ([chat(*THREE), live("B", 1, "Hi"), live("C", 2, "Hi")], 2),
        ([chat(*THREE, unreadCount=2), live("O", 3, "Answer", IsFromMe=True)], 0),
    ],
)
def test_the_unread_count(db, arriving, unread):
    assert in_any_order(db, *arriving)["unread"] == unread


def test_what_was_read_since_does_not_become_unread(db):
    def read(key):
        return wire.Receipt(MessageSource={"IsFromMe": True}, MessageIDs=[key], Type="READ")

    history = chat(*THREE, unreadCount=3)
    assert outcome(db, [history, read("A")])["unread"] == 2
    assert outcome(db, [history, read("C"), history])["unread"] == 0
    assert outcome(db, [live("D", 3, "Hi"), read("D"), history])["unread"] == 0


def test_the_timer_is_that_of_the_latest_word(db):
    timed = {"extendedTextMessage": {"text": "Hi", "contextInfo": {"expiration": WEEK}}}
    older = chat(entry("A", 0, timed))
    assert outcome(db, [older])["timer"] == WEEK
    assert in_any_order(db, older, chat(entry("B", 1, "Hi"), ephemeralExpiration=0))["timer"] == 0


@pytest.mark.slow
def test_a_whole_history_through_the_server(linked, whatsapp, contact):
    def past(key, second, message=None, mine=False, **fields):
        about = {"key": {"id": key, "fromMe": mine}, "messageTimestamp": START + second}
        return {"message": about | {"message": message} | fields}

    def edit(key, text):
        change = {"type": "MESSAGE_EDIT", "key": {"id": key}}
        change["editedMessage"] = {"conversation": text}
        return {"editedMessage": {"message": {"protocolMessage": change}}}

    like = [{"key": {"id": "R"}, "text": "👍", "senderTimestampMs": (START + 4) * 1000}]
    recent = [
        past("E2", 5, edit("B", "Tuesday")),
        past("D", 3, messageStubType="REVOKE", messageStubParameters=["C"]),
        past("O", 2, {"conversation": "Noted"}, True, status="READ", reactions=like),
        past("E1", 1, edit("A", "Three boxes")),
    ]
    sync, stranger = linked.phone.sync_history, whatsapp.phone()
    sync(conversations=[{"id": contact.lid, "messages": recent, "unreadCount": 1}])
    sync(conversations=[{"id": contact.lid, "messages": [past("A", 0, {"conversation": "Two"})]}])
    sync(phoneNumberToLidMappings=[{"pnJid": contact.jid, "lidJid": contact.lid}])
    sync(syncType="PUSH_NAME", pushnames=[{"id": contact.jid, "pushname": "Ana"}])
    sync(more=chunk(inlineContacts=[{"pnJID": stranger.jid, "fullName": "Bo"}]).Data)

    def contacts():
        return [each["name"] for each in linked.api.get(f"{linked.path}/contacts")["data"]]

    wait_for(lambda: contacts() == ["Ana", "Bo"], "the contacts")
    wait_for(lambda: linked.messages()[0]["from_name"], "the name")
    stored = linked.messages(chat_id=contact.number)[::-1]
    assert [(each["wa_message_id"], each["body"]) for each in stored] == [
        ("A", "Three boxes"),
        ("O", "Noted"),
        ("C", None),
        ("R", "👍"),
        ("B", "Tuesday"),
    ]
    assert (stored[0]["sent_at"], stored[1]["status"]) == (at(0), "read")
    assert (linked.messages(q="boxes"), linked.messages(q="two")) == (stored[:1], [])
    (listed,) = linked.api.get(f"{linked.path}/chats")["data"]
    assert holds(listed, chat_id=contact.jid, name="Ana", unread_count=1)
    told = linked.api.get("/v1/events", account_id=linked.id, wait=0)["data"]
    assert [each["event"] for each in told if not each["event"].startswith("connection.")] == []
    assert linked.api.post(f"{linked.path}/chats/{contact.number}/read") is None
    assert linked.api.get(f"{linked.path}/chats/{contact.number}")["unread_count"] == 0
