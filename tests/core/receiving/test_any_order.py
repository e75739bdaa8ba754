"""One message's updates, in every order and repeated, end the same and tell of it once."""

import random
from collections import Counter
from itertools import permutations

import msgspec
import pytest
from sqlalchemy import create_engine, delete, select

from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.messages.rows import message_view
from gateway.core.receiving.intake import release_held, take_in
from gateway.core.receiving.receipts import ECHO_WAIT
from gateway.db.database import ENGINE_OPTIONS
from gateway.db.direct import DirectTransaction
from gateway.db.schema import whole_schema
from gateway.db.tables.accounts import accounts, unhandled_updates
from gateway.db.tables.events import events
from gateway.db.tables.media import media
from gateway.db.tables.messages import chats, messages, outbox
from gateway.model.content import Content
from gateway.model.updates import Party, RemoteMedia
from gateway.ops.subscribers import SUBSCRIBERS
from tests.core.receiving.wire import CUSTOMER, OWNER, STRANGER, Cloud, Instagram, Linked, Sandbox

ACCOUNT = "acc_1"
WITH_HISTORY = [Cloud, Linked, Sandbox]
EVERY = [*WITH_HISTORY, Instagram]
_STORED = select(messages)
_FILES = select(media.c.due_at).where(media.c.state == "pending")
_CHATS = select(chats.c.id, chats.c.name, chats.c.last_message_at)
_EVENTS = select(events.c.type, events.c.body).order_by(events.c.id)


@pytest.fixture(scope="module")
def tx():
    engine = create_engine("sqlite://", isolation_level="AUTOCOMMIT", **ENGINE_OPTIONS)
    with engine.connect() as connection:
        whole_schema().create_all(connection)
        connection.exec_driver_sql("CREATE TABLE message_search (words)")
        tx = DirectTransaction(connection, parse_settings({}), Keys("secret"))
        tx.subscribers = SUBSCRIBERS
        row = {"id": ACCOUNT, "name": "Shop", "provider": "sandbox", "sealed_config": b""}
        row |= {"status": "connected", "is_set_up": True, "wanted": True, "revision": 0}
        tx.insert(accounts, [row | dict.fromkeys(("status_since", "created_at", "updated_at"), 0)])
        yield tx


def outcome(tx, reports):
    """What is stored, without the gateway's own ids, and the events that must come once."""
    with tx.connection.begin_nested() as attempt:
        for report in reports:
            take_in(tx, ACCOUNT, report)
        shown = [msgspec.to_builtins(message_view(tx, row._asdict())) for row in tx.all(_STORED)]
        state = {
            "downloads": [file.due_at is not None for file in tx.all(_FILES)],
            "chats": {chat.id: chat[1:] for chat in tx.all(_CHATS) if chat.last_message_at},
        }
        state["names"] = {chat.name for chat in tx.all(_CHATS)} - {None}
        told = [(name, msgspec.json.decode(body)["data"]) for name, body in tx.all(_EVENTS)]
        attempt.rollback()
    names = {each["message_id"]: each["wa_message_id"].lower() for each in shown}
    for each in shown:
        each["reply_to"] = names.get(each["reply_to"], each["reply_to"])
        each["media"] = each.get("media") and each["media"]["mime_type"]
        if reaction := each.pop("reaction", None):
            each["reacts_to"] = names.get(reaction["message_id"])
        state[names[each.pop("message_id")]] = each
    changes = ("message.edited", "message.deleted")
    state["events"] = Counter(
        name
        for name, data in told
        if data.get("wa_message_id") == "M" and name not in changes and data["message_id"] in names
    )
    return state


def in_any_order(tx, *reports):
    """Gives the one outcome. Every second order comes as one batch, and all have repeats."""
    expected, chance = outcome(tx, reports), random.Random(0)
    for count, order in enumerate(map(list, permutations(reports))):
        for place, report in reversed(list(enumerate(order))):
            order.insert(chance.randint(place + 1, len(order)), report)
        arriving = [[update for report in order for update in report]] if count % 2 else order
        assert outcome(tx, arriving) == expected, order
    return expected


def holds(message, **fields):
    return {name: message.get(name) for name in fields} == fields


@pytest.mark.parametrize("provider", EVERY)
def test_an_edited_image_with_a_reaction_and_a_reply(tx, provider):
    says = provider()
    reports = says.image(CUSTOMER), says.edit(1, CUSTOMER, "Second"), says.reply(4, CUSTOMER)
    end = in_any_order(tx, *reports, says.reaction(3, CUSTOMER))
    assert holds(end["m"], type="image", body="Second", sent_at="2025-06-15T15:06:40.000Z")
    assert (end["events"], end["downloads"]) == ({"message.received": 1}, [True])
    assert end["q"]["reply_to"] == "m"
    assert [each["reacts_to"] for each in end.values() if "reacts_to" in each] == ["m"]


@pytest.mark.parametrize("provider", EVERY)
def test_the_latest_edit_stands_also_when_it_returns_to_an_earlier_text(tx, provider):
    says = provider()
    edits = [says.edit(at, CUSTOMER, text) for at, text in enumerate("ABA", 1)]
    end = in_any_order(tx, says.image(CUSTOMER), *edits)
    assert holds(end["m"], body="A", edited_at="2025-06-15T15:06:43.000Z")


@pytest.mark.parametrize("provider", EVERY)
def test_deleted_content_stays_away_whatever_a_stranger_does(tx, provider):
    says = provider()
    reports = says.image(CUSTOMER), says.edit(1, CUSTOMER, "Second"), says.revoke(2, CUSTOMER)
    end = in_any_order(tx, *reports, says.edit(3, STRANGER, "Forged"))
    assert holds(end["m"], type="image", body=None, media=None)
    assert end["m"]["deleted_at"]
    assert (end["events"], end["downloads"]) == ({"message.received": 1}, [])


@pytest.mark.parametrize("provider", EVERY)
def test_a_stranger_can_neither_edit_nor_delete_nor_block(tx, provider):
    says = provider()
    forged = says.edit(2, STRANGER, "Forged"), says.revoke(3, STRANGER)
    end = in_any_order(tx, says.image(CUSTOMER), says.edit(1, CUSTOMER, "Second"), *forged)
    assert holds(end["m"], body="Second", deleted_at=None)
    assert end["m"]["chat_id"].startswith(CUSTOMER)
    assert end["events"] == {"message.received": 1}


@pytest.mark.parametrize("provider", WITH_HISTORY)
def test_in_a_group_another_member_can_delete_but_not_edit(tx, provider):
    says = provider(in_group=True)
    reports = says.image(CUSTOMER), says.edit(2, STRANGER, "Forged")
    assert holds(in_any_order(tx, *reports)["m"], body="First", edited_at=None)
    end = in_any_order(tx, *reports, says.revoke(3, OWNER))
    assert holds(end["m"], body=None, direction="incoming", **{"from": CUSTOMER})


@pytest.mark.parametrize("provider", EVERY)
def test_an_echo_with_its_edit_and_receipts(tx, provider):
    says = provider()
    receipts = says.receipt(1, "delivered"), says.receipt(3, "read")
    end = in_any_order(tx, says.image(OWNER), says.edit(2, OWNER, "Second"), *receipts)
    assert holds(end["m"], type="image", body="Second", status="read", origin="phone")
    assert end["events"] == {"message.sent": 1, "message.delivered": 1, "message.read": 1}


ECHO_FIRST = [("sent", "First"), ("delivered", "First")]
STATUS_FIRST = [("sent", None), ("delivered", None), ("edited", "First")]


@pytest.mark.parametrize(
    ("has_phone", "delay", "expected"),
    [(True, ECHO_WAIT - 1, ECHO_FIRST), (True, ECHO_WAIT, STATUS_FIRST), (False, 0, STATUS_FIRST)],
)
def test_an_echo_that_its_status_overtakes_still_tells_its_text(tx, has_phone, delay, expected):
    says = Cloud()
    with tx.connection.begin_nested() as attempt:
        take_in(tx, ACCOUNT, says.reply(0, OWNER if has_phone else CUSTOMER))
        take_in(tx, ACCOUNT, says.receipt(1, "delivered"))
        tx.steady += delay
        release_held(tx, ACCOUNT)
        take_in(tx, ACCOUNT, says.image(OWNER))
        tx.steady += ECHO_WAIT
        release_held(tx, ACCOUNT)
        told = [(name, msgspec.json.decode(body)["data"]) for name, body in tx.all(_EVENTS)]
        attempt.rollback()
    about_it = [(name, data) for name, data in told if data.get("wa_message_id") == "M"]
    assert [(name.removeprefix("message."), data["body"]) for name, data in about_it] == expected


def test_an_echo_of_a_message_that_failed(tx):
    end = in_any_order(tx, Cloud().image(OWNER), Cloud().receipt(1, "failed"))
    assert end["events"] == {"message.sent": 1, "message.failed": 1}


@pytest.mark.parametrize("provider", WITH_HISTORY)
@pytest.mark.parametrize(("by", "event"), [(CUSTOMER, "message.received"), (OWNER, "message.sent")])
def test_a_live_message_and_its_copy_in_history(tx, provider, by, event):
    says = provider()
    end = in_any_order(tx, says.image(by), says.history(by), says.edit(1, by, "Second"))
    assert (end["m"]["body"], end["events"], end["downloads"]) == ("Second", {event: 1}, [True])


def test_someone_elses_message_under_the_same_id_replaces_no_history(tx):
    end = outcome(tx, [Linked().history(CUSTOMER), Linked().image(STRANGER)])
    assert (end["m"]["from"], end["events"]) == (CUSTOMER, {})


def test_a_connectors_placeholder_gives_way_to_the_message(tx):
    says = Sandbox()
    notice = says.seen(
        "M", 0, CUSTOMER, Content(type="unsupported"), placeholder=True, history=True
    )
    end = in_any_order(tx, notice, says.image(CUSTOMER), says.edit(1, CUSTOMER, "Second"))
    assert holds(end["m"], type="image", body="Second")
    assert end["events"] == {"message.received": 1}
    end = in_any_order(tx, notice, says.history(CUSTOMER))
    assert (end["m"]["type"], end["events"], end["downloads"]) == ("image", {}, [False])


@pytest.mark.parametrize("provider", [Cloud, Linked])
def test_a_group_keeps_its_latest_name(tx, provider):
    renames = [provider().rename(at, name) for at, name in enumerate(["A", "B", "A", "C"])]
    assert in_any_order(tx, *renames)["names"] == {"C"}


def test_a_person_keeps_the_name_of_their_latest_message(tx):
    reports = [
        Sandbox().seen(key, at, CUSTOMER, Content(type="text")) for at, key in enumerate("XYZ")
    ]
    for (seen,) in reports:
        seen.chat = Party(seen.chat.id, name=seen.wa_message_id)
    assert in_any_order(tx, *reports)["names"] == {"Z"}


def test_of_two_edits_in_one_second_a_repeat_does_not_bring_the_first_back(tx):
    says = Cloud()
    first, second = says.edit(1, CUSTOMER, "Two"), says.edit(1, CUSTOMER, "Three")
    assert outcome(tx, [says.image(CUSTOMER), first, second, first])["m"]["body"] == "Three"


def test_a_held_update_that_cannot_be_stored_is_set_aside_alone(tx):
    says, text = Sandbox(), Content(type="text")
    bad = says.seen("B", 1, CUSTOMER, text, media=RemoteMedia(source="none", stored=True))
    send = {"message_id": "msg_1", "account_id": ACCOUNT, "chat_id": says.chat_of(CUSTOMER)}
    with tx.connection.begin_nested() as attempt:
        tx.insert(outbox, [send | {"started_at": 1, "tries": 0, "expires_at": 1}])
        take_in(tx, ACCOUNT, says.image(OWNER) + bad + says.reply(2, CUSTOMER))
        tx.execute(delete(outbox))
        release_held(tx, ACCOUNT)
        stored = [row.wa_message_id for row in tx.all(_STORED)]
        set_aside = tx.scalars(select(unhandled_updates.c.kind))
        attempt.rollback()
    assert (stored, set_aside) == (["M", "Q"], ["unstorable_update"])
