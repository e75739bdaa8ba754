"""The gate and its undo log, with the real neonize: what is acknowledged is never lost."""

import sqlite3
import time
from contextlib import closing

import pytest

from tests.support.fakewa import node
from tests.support.linked_accounts import process_of
from tests.support.processes import kill
from tests.support.waiting import wait_for


def folder_of(account):
    return account.api.data / "accounts" / account.id


def in_store(account, statement):
    with closing(sqlite3.connect(folder_of(account) / "store.db")) as store, store:
        return store.execute(statement).fetchall()


def received(account):
    found = reversed(account.messages(limit=200))
    return [each["body"] for each in found if each["direction"] == "incoming"]


def disconnect(account):
    account.api.post(f"{account.path}/disconnect")
    wait_for(lambda: not account.api.children(account.id), "the process to end")


def retagged(device, message_id, tag):
    """Inside `holding_back`. whatsmeow decrypts <appdata>, of which the gate knows nothing."""
    stanza = device.unacknowledged[message_id]
    stanza.tag = tag
    return stanza


def test_messages_that_were_decrypted_and_could_not_be_spooled_are_read_again(
    linked, whatsapp, contact
):
    device, stranger = linked.phone.device, whatsapp.phone()
    group = whatsapp.group("Team", stranger, linked.phone)
    linked.wait_message(linked.send("Before", to=contact.number), "sent")
    assert contact.receive().text == "Before"
    process, spool = process_of(linked), folder_of(linked) / "spool"
    # A file in the folder's place: the disk has room, and each write fails.
    spool.rename(spool.with_name("away"))
    spool.touch()
    with device.holding_back():
        retagged(device, contact.send(linked.phone, "In an unknown stanza"), "appdata")
        contact.send(linked.phone, "In a session")
        stranger.send(linked.phone, "With a pre-key")
        stranger.send(group, "In a group")
        stranger.call(linked.phone)
        group.rename("Crew", by=stranger)
    wait_for(lambda: process not in linked.api.children(linked.id), "the process to end")
    assert len(device.unacknowledged) == 6
    assert in_store(linked, "SELECT count(*) FROM gateway_undo") != [(0,)]
    spool.unlink()
    spool.with_name("away").rename(spool)

    wait_for(lambda: len(received(linked)) == 4 and not device.unacknowledged, "the repeats")
    bodies = ["In a group", "In a session", "In an unknown stanza", "With a pre-key"]
    assert sorted(received(linked)) == bodies
    assert not device.stanzas("receipt", type="retry")


@pytest.mark.slow
def test_a_kill_takes_no_sending_key_back(linked, contact):
    contact.send(linked.phone, "Hello")
    wait_for(lambda: received(linked), "the message")
    linked.wait_message(linked.send("First", to=contact.number), "sent")
    kill(process_of(linked))
    wait_for(lambda: linked.phone.device.logins == 2, "the restart")
    linked.send("Second", to=contact.number)
    assert [contact.receive().text, contact.receive().text] == ["First", "Second"]

    disconnect(linked)
    assert in_store(linked, "SELECT name FROM sqlite_master WHERE name LIKE 'gateway%'") == []


@pytest.mark.slow
def test_sends_that_coincide_with_arrivals_can_be_read(linked, contact):
    bodies = [str(number) for number in range(30)]
    contact.send(linked.phone, "Hello")
    wait_for(lambda: received(linked), "a session")
    for body in bodies:
        linked.send(body, to=contact.number)
        contact.send(linked.phone, body)
    assert [contact.receive().text for _ in bodies] == bodies
    wait_for(lambda: received(linked)[1:] == bodies, "the arrivals")


@pytest.mark.slow
def test_messages_that_a_phone_asks_for_again_each_get_a_key_of_their_own(linked, contact):
    device, bodies = linked.phone.device, [str(number) for number in range(10)]
    for body in bodies:
        linked.send(body, to=contact.number)
    ids = [contact.receive().id for _ in bodies]
    with device.holding_back():
        for message_id in ("UNKNOWN", *ids):
            device.push(contact.retry_receipt(message_id))
            contact.send(linked.phone, message_id)
    linked.send("New", to=contact.number)
    assert sorted(contact.receive().text for _ in range(11)) == [*bodies, "New"]
    wait_for(lambda: received(linked) == ["UNKNOWN", *ids], "the arrivals")


@pytest.mark.slow
def test_a_change_of_keys_that_no_message_made_becomes_final(linked, contact):
    linked.wait_message(linked.send(to=contact.number), "sent")
    assert in_store(linked, "DELETE FROM whatsmeow_sessions RETURNING 1")
    wait_for(lambda: not in_store(linked, "SELECT 1 FROM gateway_undo"), "an empty undo log")


def test_stanzas_that_give_no_event_hold_nothing_up(linked, contact):
    device, origin = linked.phone.device, {"from": contact.lid, "t": int(time.time())}
    contact.send(linked.phone, "Once", id="SAME")
    wait_for(lambda: not device.unacknowledged, "the acknowledgement")
    odd = {
        "EMPTY": (origin, []),
        "NO-TIME": ({"from": contact.lid}, [node("enc", {"v": 2, "type": "msg"}, b"\x33\0")]),
        "NEW-TYPE": (origin, [node("enc", {"v": 2, "type": "future"}, b"\x33\0")]),
    }
    with device.holding_back():
        device.push(*(node("message", {"id": i} | a, parts) for i, (a, parts) in odd.items()))
        contact.send(linked.phone, b"\xff not a protobuf")
        contact.send_unreadable(linked.phone)
        contact.send_unreadable(linked.phone, view_once=True)
        contact.send(linked.phone, "Last", notify='" id="X"><enc v="2">')
    # Well before the gate would give up on any of them.
    wait_for(lambda: not device.unacknowledged and "Last" in received(linked), seconds=4.5)
    assert odd.keys() <= {stanza.attrs.get("id") for stanza in device.sent}


def test_unknown_stanzas_hold_nothing_up_and_a_silent_one_is_logged(linked, whatsapp, contact):
    device, stranger, bodies = linked.phone.device, whatsapp.phone(), list(map(str, range(64)))
    post = {"from": "status@broadcast", "participant": stranger.lid}
    with device.holding_back():
        # whatsmeow acknowledges these from the goroutine that handles all stanzas.
        for _ in range(30):
            retagged(device, stranger.send(linked.phone, "A status", **post), "status")
        device.push(node("new-kind", {"from": stranger.lid, "id": "NO-HANDLER"}))
        retagged(device, contact.send(linked.phone, "Read"), "appdata")
        silent = retagged(device, stranger.send(linked.phone, "Confidential"), "appdata")
        silent.content[0].attrs["v"] = "3"
        for body in bodies:
            contact.send(linked.phone, body)
    # Well before the gate would give up on any of them.
    wait_for(lambda: not device.unacknowledged, "the acknowledgements", seconds=4.5)
    wait_for(lambda: received(linked) == ["Read", *bodies], "the messages")

    lines = linked.api.log.read_text().splitlines()
    (warning,) = (line for line in lines if linked.id in line and "out of step" in line)
    assert "warning" in warning and "decrypted a stanza that gave no event" in warning


@pytest.mark.slow
def test_presence_is_offline_but_for_once_a_day_and_no_send_has_a_bot_tag(linked, contact):
    device = linked.phone.device

    def presence_at_next_login():
        disconnect(linked)
        # The fake has no app-state sync, which brings the name.
        in_store(linked, "UPDATE whatsmeow_device SET push_name = 'Owner'")
        device.sent.clear()
        linked.api.post(f"{linked.path}/connect")
        return wait_for(lambda: device.stanzas("presence"), "a presence")[0].attrs

    assert presence_at_next_login() == {"type": "unavailable", "name": "Owner"}
    (folder_of(linked) / "last-online").write_text(str(int(time.time() - 86_500) * 1000))
    assert presence_at_next_login() == {"type": "available", "name": "Owner"}

    linked.wait_message(linked.send("Hi", to=contact.number), "sent")
    assert "bot" not in [part.tag for part in device.stanzas("message")[0].content]
