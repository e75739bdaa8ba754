"""Plays whatsmeow and neonize to the gate, and notes each step that a crash could make a loss.

As in whatsmeow, one thread reads the socket, one handles stanzas in turn, and most acknowledgements
have a thread each. As in neonize, events pass through a queue of 100 to a thread of their own.
"""

import queue
import random
import threading
import time
from dataclasses import dataclass, field
from types import SimpleNamespace

from gateway.connectors.linked.device.gate import Gate
from gateway.connectors.linked.device.stanzas import read_stanza
from gateway.connectors.linked.library import events, wire

PART = '<enc type="msg" v="2"><!-- 200 bytes --></enc>'
# What the handler does with a stanza, step by step. "ack" is sent from a thread of its own, and
# "ack inline" from the handler's.
READ = ("decrypt", "event", "ack")
SKIPPED = ("ack inline",)
SILENT = ("decrypt", "ack")
NO_HANDLER = ()
_ANSWERS = {"ack", "ack inline", "nack inline", "fail"}


@dataclass(eq=False)
class Played:
    id: str
    # A function among them is called.
    steps: tuple = READ
    tag: str = "message"
    origin: str = "1@lid"
    content: str = PART
    type: str = "text"
    used_keys: bool = field(default=False, init=False)
    written: int = field(default=0, init=False)
    acknowledged: bool = field(default=False, init=False)

    @property
    def is_on_disk(self):
        return self.written == sum(step in ("event", "fail", "notice") for step in self.steps)

    @property
    def is_answered(self):
        return self.acknowledged or not {*self.steps} & _ANSWERS


def status(stanza_id, steps):
    return Played(stanza_id, steps, "status", "status@broadcast")


def messages(count, origin="1@lid"):
    return [Played(f"M{number}", origin=origin) for number in range(count)]


class Whatsmeow:
    def __init__(self, seed=0):
        self.stanzas, self.faults, self.warnings, self.writes = [], [], [], 0
        # Cleared, it keeps events from the gate.
        self.events_flow = threading.Event()
        self.events_flow.set()
        undo = SimpleNamespace(clear=self._clear, flush=lambda: None, has_steps=lambda: True)
        self.gate = Gate(self._write, undo, self.warnings.append)
        self._random, self._owners = random.Random(seed), {}
        self._to_handle, self._to_hand_over = queue.Queue(), queue.Queue(100)
        _start(self._handle_all)
        _start(self._hand_over_all)

    def receive(self, *stanzas, handled_as=None):
        """In one burst. `handled_as` gives the order that an overflow of the queue left them in."""
        self.stanzas += stanzas
        for each in stanzas:
            head = f'{each.tag} from="{each.origin}" id="{each.id}" t="1" type="{each.type}"'
            self.gate.on_received(read_stanza(f"<{head}>{each.content}</{each.tag}>"))
            if not each.steps:
                self.gate.on_log(f"Didn't handle WhatsApp node {each.tag}")
            elif not handled_as:
                self._to_handle.put(each)
        if handled_as:
            self.gate.on_log("Handler queue is full, message ordering is no longer guaranteed")
            for each in handled_as:
                self._to_handle.put(each)

    @property
    def is_idle(self):
        return not (self._to_handle.unfinished_tasks or self._to_hand_over.unfinished_tasks)

    @property
    def all_on_disk(self):
        return all(each.is_on_disk for each in self.stanzas)

    @property
    def all_answered(self):
        return all(each.is_answered for each in self.stanzas)

    def close(self):
        self._to_handle.put(None)
        self._to_hand_over.put(None)

    def _handle_all(self):
        while each := self._to_handle.get():
            for step in each.steps:
                self._dawdle()
                self._take(step, each)
            self._to_handle.task_done()

    def _take(self, step, stanza):
        is_shared = stanza.origin.endswith(("@g.us", "@broadcast"))
        source = f"5:2@lid in {stanza.origin}" if is_shared else stanza.origin
        log, info = self.gate.on_log, {"ID": stanza.id}
        match step:
            case "decrypt":
                log(f"Decrypting message from {source}")
                stanza.used_keys = True
            case "repeat":
                log(f"Ignoring message {stanza.id} from {source}: old counter")
            case "unreadable":
                log(f"Error unmarshaling decrypted message from {source}: proto")
            case "event":
                self._dispatch(stanza, wire.Message(Info=info))
            case "notice":
                self._dispatch(stanza, wire.GroupInfoEvent(Notify="x"))
            case "fail":
                log(f"Error decrypting message {stanza.id} from {source}: bad MAC")
                _start(self._acknowledge, stanza, "receipt")
                _start(self._acknowledge, stanza)
                self._dawdle()
                self._dispatch(stanza, wire.UndecryptableMessage(Info=info))
            case "ack":
                _start(self._acknowledge, stanza, "receipt" if stanza.used_keys else "ack")
            case "ack inline":
                self._acknowledge(stanza)
            case "nack inline":
                self._acknowledge(stanza, error=' error="487"')
            case _:
                step()

    def _dispatch(self, stanza, event):
        data = event.SerializePartialToString()
        # Events may be equal, so each is known by its object, which is kept alive here.
        self._owners[id(data)] = (stanza, data)
        self._to_hand_over.put((events.EVENT_TO_INT[type(event)], data))

    def _hand_over_all(self):
        while event := self._to_hand_over.get():
            self._dawdle()
            self.events_flow.wait()
            self.gate.on_event(*event)
            self._to_hand_over.task_done()

    def _acknowledge(self, stanza, tag="ack", error=""):
        self._dawdle()
        of_class = f' class="{stanza.tag}"' if tag == "ack" else ""
        self.gate.on_sending(f'<{tag}{of_class}{error} id="{stanza.id}" to="{stanza.origin}"/>')
        if not stanza.is_on_disk:
            self.faults.append(f"{stanza.id} was acknowledged before it was on disk")
        stanza.acknowledged = True

    def _write(self, batch):
        self.writes += 1
        for _, data in batch:
            self._owners[id(data)][0].written += 1

    def _clear(self):
        for each in self.stanzas:
            if each.used_keys and not each.is_on_disk:
                self.faults.append(f"the keys of {each.id} were final before it was on disk")

    def _dawdle(self):
        """Varies the order in which the threads reach the gate."""
        if self._random.random() < 0.3:
            time.sleep(self._random.random() / 500)


def _start(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()
