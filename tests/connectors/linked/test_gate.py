"""The gate's order of steps, and logged receipts, with no WhatsApp."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from gateway.connectors.linked.device.gate import Gate
from gateway.connectors.linked.device.receipts import receipt_events
from gateway.connectors.linked.device.stanzas import read_stanza
from gateway.connectors.linked.device.support import missing_for_gate, new_to_gate
from gateway.connectors.linked.device.translator import Translator
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.translate.context import TranslationContext
from gateway.model.updates import Party

DECRYPTING = "Decrypting message from 1@lid"


class Run:
    """Plays whatsmeow's part. Each call that the gate may hold has a thread."""

    def __init__(self, threads):
        self.steps, self.warnings, self._threads = [], [], threads
        undo = SimpleNamespace(
            clear=lambda: self.steps.append("clear"),
            flush=lambda: self.steps.append("flush"),
            has_steps=lambda: False,
        )
        self.gate = Gate(
            lambda batch: self.steps.append(f"write {len(batch)}"), undo, self.warnings.append
        )

    def receive(self, message_id):
        part = '<enc type="msg" v="2"><!-- 200 bytes --></enc>'
        self.gate.on_received(
            read_stanza(f'<message from="1@lid" id="{message_id}">{part}</message>')
        )

    def event(self, message_id, **fields):
        info = {"ID": message_id, "MessageSource": {"IsFromMe": True}}
        data = wire.Message(Info=info, Message=fields).SerializePartialToString()
        self.gate.on_event(events.EVENT_TO_INT[wire.Message], data)

    def held(self, call, *arguments):
        future = self._threads.submit(call, *arguments)
        with pytest.raises(TimeoutError):
            future.result(0.05)
        return future

    def held_ack(self, message_id):
        return self.held(self.gate.on_sending, f'<receipt id="{message_id}" to="1@lid"/>')


@pytest.fixture
def run(monkeypatch):
    # These tests stand still for longer than the gate would wait for whatsmeow's next step.
    monkeypatch.setattr("gateway.connectors.linked.device.gate._STEP_SECONDS", 30)
    with ThreadPoolExecutor() as threads:
        yield (run := Run(threads))
        for _ in range(70):
            run.gate.tick()


def test_this_neonize_has_what_the_gate_relies_on():
    assert missing_for_gate() is None
    assert new_to_gate() == []


def test_messages_that_come_together_share_one_write_ahead_of_their_acks(run):
    run.receive("A")
    run.receive("B")
    run.gate.on_log(DECRYPTING)
    run.event("A")
    ack = run.held_ack("A")
    run.gate.on_log(DECRYPTING)
    run.event("B")
    ack.result(5)
    assert run.steps == ["write 2", "clear"]


def test_a_send_and_a_decryption_take_turns_and_the_sends_keys_are_final(run):
    encrypted = threading.Event()

    def send():
        with run.gate.turn_to_send():
            run.steps.append("encrypt")
            encrypted.wait(5)
            run.gate.on_sending('<message id="OURS">')

    run.receive("A")
    run.receive("B")
    run.gate.on_log(DECRYPTING)
    sending = run.held(send)
    assert run.steps == []
    run.event("A")
    decrypting = run.held(run.gate.on_log, DECRYPTING)
    encrypted.set()
    sending.result(5)
    decrypting.result(5)
    assert run.steps == ["encrypt", "write 1", "clear", "flush"]


@pytest.mark.parametrize(
    "end",
    [
        lambda gate: gate.on_sending('<message id="OLD">'),
        lambda gate: gate.on_log("Failed to handle retry receipt for 1@lid/OLD from 1@lid: no"),
        lambda gate: gate.on_log("Dropping retry request from OLD for 1@lid: internal retry"),
        lambda gate: [gate.tick() for _ in range(6)],
    ],
)
def test_a_re_send_has_the_turn_until_it_leaves_or_fails(run, end):
    run.gate.on_log("Found message in local cache to accept retry receipt for 1@lid/OLD from 1@lid")
    run.gate.on_log("Failed to handle retry receipt for 1@lid/OTHER from 1@lid: couldn't find")
    decrypting = run.held(run.gate.on_log, DECRYPTING)
    end(run.gate)
    decrypting.result(5)


def test_the_notice_of_a_chunk_of_history_is_held_for_the_chunk(run):
    run.receive("A")
    run.gate.on_log(DECRYPTING)
    run.event("A", protocolMessage={"historySyncNotification": {"chunkOrder": 1}})
    ack = run.held_ack("A")
    run.gate.on_event(events.EVENT_TO_INT[wire.HistorySync], b"")
    ack.result(5)
    assert run.steps == ["write 1", "write 1", "clear"]


def test_an_event_that_never_comes_is_given_up_by_ticks(run):
    run.receive("A")
    run.gate.on_log(DECRYPTING)
    ack = run.held_ack("A")
    for _ in range(5):
        run.gate.tick()
    assert run.steps == []
    run.gate.tick()
    ack.result(5)


def test_a_translator_that_makes_no_step_is_stuck():
    may_go_on, began = threading.Event(), threading.Event()
    spool = SimpleNamespace(events=lambda: (began.set(), may_go_on.wait(30), [])[-1])
    translator = Translator(spool, None, None, None, None)
    assert not any(translator.is_stuck() for _ in range(100))
    threading.Thread(target=translator.finish).start()
    began.wait(5)
    assert [translator.is_stuck() for _ in range(31)] == [False] * 30 + [True]
    may_go_on.set()


@pytest.mark.parametrize(
    ("logged", "expected"),
    [
        ('<receipt from="7:3@lid" id="A" t="5"/>', [(["A"], False)]),
        ('<receipt from="9@lid" id="A" recipient="7@lid" type="read-self"/>', [(["A"], True)]),
        ('<receipt from="9:3@lid" id="A" t="soon" type="read"/>', [(["A"], True)]),
        (
            '<receipt from="7@lid" id="A" t="5">'
            '<list><item id="B"/><item id="C"/></list></receipt>',
            [(["A", "B", "C"], False)],
        ),
        (
            '<receipt from="1@g.us" id="X" t="5"><participants key="A">'
            '<user jid="7@lid" t="5"/><user jid="9:1@lid" t="5"/></participants></receipt>',
            [(["A"], False), (["A"], True)],
        ),
    ],
)
def test_receipts_are_read_from_the_log(logged, expected):
    found = receipt_events(logged, TranslationContext(me=Party("1@s.whatsapp.net", "9@lid")))
    assert [(each.MessageIDs, each.MessageSource.IsFromMe) for each in found] == expected
