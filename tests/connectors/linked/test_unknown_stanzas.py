"""The gate, with stanzas that it does not know. It gets no tick unless a test gives one."""

import random
import threading
from contextlib import closing

import pytest

from tests.support.waiting import wait_for
from tests.support.whatsmeow_log import (
    NO_HANDLER,
    PART,
    READ,
    SILENT,
    SKIPPED,
    Played,
    Whatsmeow,
    messages,
    status,
)

NOTICE = {"tag": "notification", "type": "w:gp2", "origin": "7@g.us", "content": "<add/>"}
PLAIN = {"content": "<plaintext>0a</plaintext>"}
# What today's whatsmeow does.
KNOWN = [
    {},
    {"steps": ("decrypt", "event", "event", "ack"), "content": PART * 2},
    {"steps": ("decrypt", "repeat", "ack")},
    {"steps": ("decrypt", "repeat", "event", "ack"), "content": PART * 2},
    {"steps": ("decrypt", "unreadable", "event", "ack"), "content": PART * 2},
    {"steps": ("decrypt", "unreadable", "ack")},
    {"steps": ("decrypt", "fail"), "content": PART * 2},
    {"steps": ("decrypt", "fail"), "content": PART.replace('v="2"', 'v="3"')},
    {"steps": SILENT, "content": PART.replace('v="2"', 'v="3"')},
    {"steps": ("nack inline",)},
    {"steps": ("ack", "event"), "content": '<unavailable type="view_once"/>'},
    {"steps": ("ack", "notice"), **NOTICE},
    {"steps": ("ack", "event"), "origin": "3@newsletter", **PLAIN},
]
# What a later one might do with a new tag.
UNKNOWN = [
    {"steps": READ},
    {"steps": SKIPPED},
    {"steps": SILENT},
    {"steps": NO_HANDLER},
    {"steps": ("ack",)},
    {"steps": ("decrypt",)},
    {"steps": ("decrypt", "fail")},
    {"steps": ("decrypt", "event", "ack inline")},
    {"steps": ("ack", "decrypt", "event")},
    {"steps": ("decrypt", "event", "event", "ack"), "content": PART * 2},
    {"steps": ("decrypt", "unreadable", "event", "ack"), "content": PART * 2},
    {"steps": ("decrypt", "event", "event", "ack"), "content": "<sealed>0a</sealed>"},
    {"steps": ("ack", "event"), **PLAIN},
    {"steps": ("event", "ack inline"), **PLAIN},
    {"steps": ("ack", "notice"), **PLAIN},
    {"steps": ("ack", "notice"), **NOTICE, "type": "w:gp3"},
]


@pytest.fixture
def whatsmeow():
    with closing(Whatsmeow()) as played:
        yield played


def tick_until_answered(whatsmeow):
    wait_for(lambda: whatsmeow.is_idle and whatsmeow.all_on_disk, "every event on disk")

    def tick():
        for _ in range(6):
            whatsmeow.gate.tick()
        return whatsmeow.all_answered

    wait_for(tick, "every acknowledgement")


def backlog(seed, kinds):
    """It ends with a message, whose event shows that whatsmeow has been through the rest."""
    chance = random.Random(seed)
    origins = chance.sample(["1@lid", "2:7@s.whatsapp.net", "7@g.us", "status@broadcast"], 2)
    picked = [chance.choice(kinds) if chance.random() < 0.5 else {} for _ in range(50)]
    return [
        Played(f"S{number}", **{"origin": chance.choice(origins)} | kind)
        for number, kind in enumerate([*picked, {}])
    ]


@pytest.mark.parametrize("seed", range(24))
def test_no_order_of_any_stanzas_loses_a_message_or_waits_for_a_tick(seed):
    chance = random.Random(seed)
    tags = chance.sample(["status", "appdata", "story", "w:new", "new-kind"], 3)
    unknown = [
        {"tag": tag} | kind for tag, kind in zip(tags, chance.sample(UNKNOWN, 3), strict=True)
    ]
    with closing(Whatsmeow(seed)) as whatsmeow:
        whatsmeow.receive(*backlog(seed, KNOWN + unknown * 4))
        wait_for(lambda: whatsmeow.all_on_disk and whatsmeow.all_answered, "the whole backlog")
        assert whatsmeow.faults == []


@pytest.mark.parametrize("seed", range(6))
def test_nothing_that_todays_whatsmeow_does_is_reported(seed, monkeypatch):
    # On a busy machine, the gate might stop waiting for the owner of an unreadable part.
    monkeypatch.setattr("gateway.connectors.linked.device.gate.SHORT_WAIT", 500)
    with closing(Whatsmeow(seed)) as whatsmeow:
        whatsmeow.receive(*backlog(seed, [*KNOWN, {"tag": "status", "steps": SKIPPED}]))
        wait_for(lambda: whatsmeow.all_on_disk and whatsmeow.all_answered, "the whole backlog")
        assert whatsmeow.faults == whatsmeow.warnings == []


@pytest.mark.parametrize(
    ("steps", "warnings"),
    [
        (READ, []),
        (SKIPPED, []),
        (NO_HANDLER, []),
        (SILENT, ["it decrypted a stanza that gave no event"]),
    ],
)
def test_the_messages_behind_status_stanzas_still_go_in_batches(whatsmeow, steps, warnings):
    whatsmeow.receive(*(status(f"S{number}", steps) for number in range(60)), *messages(64))
    # Less than a short wait for each status would take.
    wait_for(lambda: whatsmeow.all_on_disk and whatsmeow.all_answered, "the messages", seconds=8)
    assert (whatsmeow.faults, whatsmeow.warnings) == ([], warnings)
    assert whatsmeow.writes < 40


def test_a_silent_stanza_of_the_same_sender_holds_no_message_up(whatsmeow):
    whatsmeow.receive(Played("S", SILENT, "story"), *messages(64))
    wait_for(lambda: whatsmeow.all_on_disk and whatsmeow.all_answered, "the messages", seconds=8)
    assert whatsmeow.faults == []


def test_a_silent_stanza_at_the_end_is_given_up_and_reported_once_an_hour(whatsmeow):
    for number, ticks in enumerate((0, 3600, 0)):
        whatsmeow.receive(Played(f"M{number}"), status(f"S{number}", ("decrypt",)))
        wait_for(lambda: whatsmeow.is_idle, "the stanzas")
        for _ in range(6 + ticks):
            whatsmeow.gate.tick()
        wait_for(lambda: whatsmeow.all_answered, "the message's acknowledgement")
    assert whatsmeow.warnings == ["a decryption gave no event in time"] * 2
    assert whatsmeow.faults == []


def test_a_send_waits_for_a_silent_stanza_only_until_the_next_message(whatsmeow):
    def send():
        with whatsmeow.gate.turn_to_send():
            whatsmeow.gate.on_sending('<message id="OURS">')

    whatsmeow.receive(status("S", SILENT))
    wait_for(lambda: whatsmeow.is_idle, "the decryption")
    (sending := threading.Thread(target=send, daemon=True)).start()
    sending.join(0.05)
    assert sending.is_alive()
    whatsmeow.receive(*messages(3))
    wait_for(lambda: whatsmeow.all_answered and not sending.is_alive(), "the send")
    assert whatsmeow.faults == []


def test_events_that_lag_let_no_acknowledgement_go(whatsmeow):
    whatsmeow.events_flow.clear()
    whatsmeow.receive(status("S", READ), Played("N", ("ack", "notice"), **NOTICE), *messages(40))
    wait_for(lambda: all(each.used_keys for each in whatsmeow.stanzas[2:]), "the decryptions")
    whatsmeow.events_flow.set()
    wait_for(lambda: whatsmeow.all_answered, "the acknowledgements")
    assert whatsmeow.faults == whatsmeow.warnings == []


def test_a_repeat_in_the_same_batch_does_not_speak_for_the_messages_between(whatsmeow):
    whatsmeow.events_flow.clear()
    between = Played("B", origin="2@lid")
    whatsmeow.receive(Played("A"), between, repeat := Played("A", ("decrypt", "repeat", "ack")))
    whatsmeow.receive(last := Played("C", SILENT, content=""))
    wait_for(lambda: repeat.used_keys and last.used_keys, "the decryptions")
    whatsmeow.events_flow.set()
    wait_for(lambda: whatsmeow.all_answered and whatsmeow.all_on_disk, "the messages")
    assert whatsmeow.faults == whatsmeow.warnings == []


def test_an_unreadable_part_is_not_put_down_to_an_unknown_stanza_ahead(whatsmeow):
    is_halfway, may_go_on = threading.Event(), threading.Event()
    steps = ("decrypt", "unreadable", is_halfway.set, may_go_on.wait, "event", "ack")
    whatsmeow.receive(
        Played("IGNORED", (lambda: None,), "story"), Played("A", steps, content=PART * 2)
    )
    wait_for(is_halfway.is_set, "the first part")
    whatsmeow.gate.tick()
    may_go_on.set()
    tick_until_answered(whatsmeow)
    assert whatsmeow.faults == []


@pytest.mark.parametrize("seed", range(3))
def test_an_overflow_of_whatsmeows_queue_may_change_the_order(whatsmeow, seed):
    stanzas = [Played(f"M{number}", origin=f"{number % 3}@lid") for number in range(40)]
    whatsmeow.receive(*stanzas, handled_as=random.Random(seed).sample(stanzas, 40))
    wait_for(lambda: whatsmeow.all_answered, "the acknowledgements")
    assert whatsmeow.faults == whatsmeow.warnings == []


def test_out_of_order_a_trickle_of_messages_does_not_keep_a_silent_stanza_waiting(whatsmeow):
    whatsmeow.receive(silent := status("S", SILENT), handled_as=[silent])
    trickle = iter(messages(100))

    def next_second():
        whatsmeow.receive(next(trickle))
        wait_for(lambda: whatsmeow.is_idle, "the message")
        whatsmeow.gate.tick()
        return silent.acknowledged

    wait_for(next_second, "the acknowledgement")


def test_a_slow_decryption_keeps_its_acknowledgement_and_the_count(whatsmeow):
    may_go_on = threading.Event()
    slow = Played("SLOW", ("decrypt", may_go_on.wait, "event", "ack"))
    whatsmeow.receive(slow, *messages(40))
    wait_for(lambda: slow.used_keys, "the decryption")
    for _ in range(6):
        whatsmeow.gate.tick()
    assert whatsmeow.warnings == ["a decryption gave no event in time"]
    may_go_on.set()
    wait_for(lambda: whatsmeow.all_answered, "the acknowledgements")
    assert set(whatsmeow.faults) <= {"the keys of SLOW were final before it was on disk"}
    assert len(whatsmeow.warnings) == 1


def test_a_kind_that_was_let_go_too_early_is_reported_and_then_held(whatsmeow):
    def story(stanza_id, *steps):
        return Played(stanza_id, steps, "story")

    whatsmeow.receive(story("SKIPPED", *SKIPPED), Played("A"))
    whatsmeow.receive(story("EARLY", "ack inline", "decrypt", "event"), Played("B"))
    tick_until_answered(whatsmeow)
    assert whatsmeow.faults == ["EARLY was acknowledged before it was on disk"]
    assert "it gave an event that the gateway was not waiting for" in whatsmeow.warnings

    may_go_on = threading.Event()
    whatsmeow.receive(held := story("HELD", "ack", may_go_on.wait, "decrypt", "event"))
    assert not may_go_on.wait(0.1) and not held.acknowledged
    may_go_on.set()
    tick_until_answered(whatsmeow)
    assert len(whatsmeow.faults) == 1


def test_a_decryption_of_a_stanza_that_is_not_held_is_reported_and_keeps_its_keys(whatsmeow):
    whatsmeow.receive(Played("P", ("decrypt", "event"), "presence", "9@lid", ""), *messages(20))
    tick_until_answered(whatsmeow)
    assert "it decrypted a stanza that the gateway did not expect" in whatsmeow.warnings
    assert whatsmeow.faults == []


def test_a_message_that_gives_no_event_is_reported_by_its_tag_alone(whatsmeow):
    whatsmeow.receive(Played("SECRET", SILENT), Played("B", origin="2@lid"))
    wait_for(lambda: whatsmeow.all_answered, "the acknowledgements")
    assert whatsmeow.warnings[0] == "a <message> stanza gave fewer events than expected"
