"""Holds each acknowledgement until what it acknowledges is on disk.

neonize acknowledges a message before the gateway sees it, and has no setting against that. But Go
waits for each of its log calls, so the gate can stop it before it decrypts and before it writes to
the socket. Messages that come together form a batch, which is committed in this order:

1. its events are written to the spool, and flushed;
2. the undo log is cleared, which makes its use of keys final;
3. its acknowledgements leave.

After a crash before step 2, the keys are taken back and WhatsApp's repeat is read. After a later
one, the repeat is dropped. A send commits before it leaves, so its keys are never taken back.
"""

import logging
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gateway.connectors.linked.device.stanzas import Stanza, read_stanza
from gateway.connectors.linked.device.undo_log import UndoLog
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.spool import RawEvent

log = logging.getLogger(__name__)

# Each held acknowledgement takes a thread.
_BATCH = 16
# whatsmeow gives up the order of stanzas once 2,048 are waiting.
_MOST_AHEAD = 1000
# For an event that a log line of a later whatsmeow calls off, and for a download of history.
_PATIENCE_TICKS, _HISTORY_TICKS = 5, 60
_STOP_SECONDS = 1

_DECRYPTING = "Decrypting message from "
_REPEAT = "Ignoring message "
_UNREADABLE_PART = ("Unhandled encrypted message", "Error unmarshaling decrypted message")
_UNREADABLE_NOTICE = "Failed to parse group notification"
_NO_HISTORY = "Failed to download history sync"
LOG_LINES = (_DECRYPTING, _REPEAT, *_UNREADABLE_PART, _UNREADABLE_NOTICE, _NO_HISTORY)

# whatsmeow answers a phone that asks for a message again by itself, each time in a new goroutine.
_RESENDING = re.compile(r"Found message in .* to accept retry receipt for [^/ ]+/(\S+) from ")
_NOT_RESENT = ("Failed to handle retry receipt for ", "Dropping retry request from ")

_PART = re.compile(r'<enc [^<>]*?type="\w+" v="2">(?:<!-- \d+ bytes -->|[^<>]+)</enc>')
_OFFER = re.compile(r"><offer(_notice)?[ />]")
_NOT_PARSED = "487"
# The events of these stanzas do not name them, but come in their order.
_GROUP_NOTICE, _CALL = "<group>", "<call>"
_UNNAMED = {
    wire.GroupInfoEvent: _GROUP_NOTICE,
    wire.JoinedGroup: _GROUP_NOTICE,
    wire.CallOffer: _CALL,
    wire.CallOfferNotice: _CALL,
}


@dataclass(slots=True, eq=False)
class _Held:
    id: str
    # What its events are known by.
    key: str
    events_left: int
    is_encrypted: bool = False
    # Set once its acknowledgement waits.
    released: threading.Event | None = None


class Gate:
    def __init__(self, write: Callable[[Sequence[RawEvent]], None], undo: UndoLog) -> None:
        self._write, self._undo = write, undo
        self._changed = threading.Condition()
        # Stanzas whose events are still to come, oldest first; and all that are not committed.
        self._awaited: dict[str, list[_Held]] = {}
        self._by_id: dict[str, list[_Held]] = {}
        self._batch: list[_Held] = []
        self._events: list[RawEvent] = []
        # Encrypted stanzas that are awaited, and those of them that whatsmeow has begun.
        self._encrypted = self._decrypting = 0
        # Below zero while a chunk of history is ahead of the message that announced it.
        self._downloads = 0
        self._commits, self._closing, self._stopped = 0, False, False
        self._one_send = threading.Lock()
        # Whose turn it is to encrypt: the thread of a send, or the message's id for a re-send.
        self._sender: int | str | None = None
        self._idle_ticks = self._resend_ticks = 0

    def on_received(self, stanza: Stanza) -> None:
        if stanza.tag == "success":
            with self._changed:
                # The stanzas that the last connection left waiting come again.
                self._commit_soon()
                self._release_all()
                if not self._stopped:
                    self._undo.start()
        elif held := _held_for(stanza):
            with self._changed:
                self._changed.wait_for(self._may_read_on)
                self._awaited.setdefault(held.key, []).append(held)
                self._by_id.setdefault(held.id, []).append(held)
                self._encrypted += held.is_encrypted

    def on_log(self, text: str) -> None:
        with self._changed:
            if text.startswith(_DECRYPTING):
                if len(self._batch) + self._decrypting >= _BATCH:
                    self._close_batch()
                self._changed.wait_for(lambda: not (self._closing or self._sender or self._stopped))
                self._decrypting, self._idle_ticks = self._decrypting + 1, 0
            elif text.startswith(_REPEAT):
                self._count(_as_logged(text.removeprefix(_REPEAT).partition(" from ")[0]))
            elif text.startswith(_UNREADABLE_PART):
                # The line has no id. Once those before it are done, it is the oldest.
                self._changed.wait_for(lambda: self._decrypting <= 1)
                if held := next((each for each in self._oldest() if each.is_encrypted), None):
                    self._count(held.key)
            elif text.startswith(_UNREADABLE_NOTICE):
                self._count(_GROUP_NOTICE)
            elif text.startswith(_NO_HISTORY):
                self._downloads -= 1
                self._commit_if_due()
            elif resending := _RESENDING.match(text):
                self._take_turn(resending[1])
            elif text.startswith(_NOT_RESENT):
                self._end_turn(*text.replace("/", " ").split())

    def on_event(self, code: int, data: bytes) -> None:
        kind = events.INT_TO_EVENT[code]
        event = kind.FromString(data) if kind in (wire.Message, wire.UndecryptableMessage) else None
        with self._changed:
            if kind is wire.HistorySync:
                # At once, and alone: whatsmeow now deletes it at WhatsApp, and it may be large.
                self._write_events()
                self._write([(code, data)])
                self._downloads -= 1
                self._commit_if_due()
                return
            self._events.append((code, data))
            self._downloads += kind is wire.Message and _announces_history(event)
            key = _UNNAMED.get(kind, "") if event is None else _as_logged(event.Info.ID)
            self._count(key, is_last=kind is wire.UndecryptableMessage)

    def on_sending(self, logged: str) -> None:
        """Returns when the stanza may leave."""
        if logged.startswith("<message "):
            with self._changed:
                self._commit_soon()
                self._end_turn(threading.get_ident(), read_stanza(logged).get("id"))
            self._undo.flush()
        elif logged.startswith(("<receipt ", "<ack ")):
            stanza = read_stanza(logged)
            if stanza.get("class") != "receipt" and (released := self._hold(stanza)):
                released.wait()

    @contextmanager
    def turn_to_send(self) -> Iterator[None]:
        """whatsmeow does not lock a session, so a decryption beside a send undoes the send's step.

        The turn ends when the message is encrypted. whatsmeow too sends one message at a time.
        """
        with self._one_send:
            with self._changed:
                self._take_turn(threading.get_ident())
            try:
                yield
            finally:
                with self._changed:
                    self._end_turn(threading.get_ident())

    def tick(self) -> None:
        """Each second. Ticks are counted, not time, so a pause of the process lets nothing go."""
        with self._changed:
            self._idle_ticks += 1
            if self._batch or self._events:
                self._close_batch()
            elif not (self._is_busy() or self._stopped) and self._undo.has_steps():
                # No message made this change, and no repeat would make it again.
                self._undo.clear()
            if isinstance(self._sender, str) and not self._decrypting:
                self._resend_ticks += 1
                if self._resend_ticks > _PATIENCE_TICKS:
                    self._end_turn(self._sender)
            if not (self._is_busy() or any(each.released for each in self._oldest())):
                self._idle_ticks = min(self._idle_ticks, 2)
            elif self._idle_ticks > (_HISTORY_TICKS if self._downloads > 0 else _PATIENCE_TICKS):
                self._give_up()
            self._changed.notify_all()

    def skip_oldest(self) -> None:
        """When neonize ended on an event. Unacknowledged, it would end each later run too."""
        with self._changed:
            self._stopped = True
            if held := next(self._oldest(), None):
                self._finish(held)
                # Those behind it are lost to this run, so their keys must still be taken back.
                self._write_events()
                self._release_batch()

    def stop(self) -> None:
        """Commits what has been decrypted, and lets nothing more be."""
        with self._changed:
            self._stopped = True
            if self._changed.wait_for(lambda: not self._is_busy(), _STOP_SECONDS):
                self._commit()
                self._undo.remove()

    def _give_up(self) -> None:
        log.warning("A stanza gave no event, and is acknowledged without one.")
        for held in list(self._oldest()):
            if held.released or (held.is_encrypted and self._decrypting):
                self._finish(held)
        self._decrypting = 0
        self._commit()

    def _hold(self, answer: Stanza) -> threading.Event | None:
        with self._changed:
            if not (same_id := self._by_id.get(answer.get("id"))):
                return None
            held = same_id[0]
            released = held.released = held.released or threading.Event()
            if held in self._awaited.get(held.key, ()):
                if answer.get("error") == _NOT_PARSED:
                    self._finish(held, was_begun=False)
                elif not held.events_left:
                    self._finish(held)
                self._commit_if_due()
            return released

    def _count(self, key: str, *, is_last: bool = False) -> None:
        if awaited := self._awaited.get(key):
            held = awaited[0]
            held.events_left -= 1
            if is_last or held.events_left <= 0:
                self._finish(held)
        self._commit_if_due()

    def _finish(self, held: _Held, *, was_begun: bool = True) -> None:
        _remove(self._awaited, held.key, held)
        self._batch.append(held)
        self._idle_ticks = 0
        if held.is_encrypted:
            self._encrypted -= 1
            self._decrypting = max(self._decrypting - was_begun, 0)
            if self._decrypting <= 1:
                self._changed.notify_all()

    def _oldest(self) -> Iterator[_Held]:
        return (held for same in self._by_id.values() for held in same if held not in self._batch)

    def _is_busy(self) -> bool:
        """Whether keys are used up for an event that is not here yet."""
        return self._decrypting > 0 or self._downloads > 0

    def _may_read_on(self) -> bool:
        # What holds the rest up may be waiting for an answer that is further down the socket.
        is_waiting = self._sender or self._downloads > 0 or self._idle_ticks > 1
        return len(self._by_id) < _MOST_AHEAD or bool(is_waiting)

    def _take_turn(self, sender: int | str) -> None:
        self._changed.wait_for(lambda: self._sender is None)
        self._sender, self._resend_ticks = sender, 0
        self._changed.notify_all()
        self._changed.wait_for(lambda: not self._decrypting)

    def _end_turn(self, *senders: int | str) -> None:
        if self._sender in senders:
            self._sender = None
            self._changed.notify_all()

    def _close_batch(self) -> None:
        self._closing = True
        self._commit_if_due()

    def _commit_soon(self) -> None:
        before = self._commits
        self._close_batch()
        self._changed.wait_for(lambda: self._commits > before)

    def _commit_if_due(self) -> None:
        is_due = self._closing or not self._encrypted or len(self._batch) >= _BATCH
        if is_due and not self._is_busy():
            self._commit()

    def _commit(self) -> None:
        self._write_events()
        self._undo.clear()
        self._release_batch()
        self._commits, self._closing = self._commits + 1, False
        self._downloads = self._idle_ticks = 0
        self._changed.notify_all()

    def _write_events(self) -> None:
        if self._events:
            self._write(self._events)
            self._events = []

    def _release_batch(self) -> None:
        for held in self._batch:
            _remove(self._by_id, held.id, held)
            if held.released:
                held.released.set()
        self._batch = []

    def _release_all(self) -> None:
        self._batch += list(self._oldest())
        self._release_batch()
        self._awaited.clear()
        self._encrypted = 0


def _held_for(stanza: Stanza) -> _Held | None:
    """None for a stanza that gives no event and uses no key."""
    stanza_id = stanza.get("id")
    if stanza.tag == "notification" and stanza.get("type") == "w:gp2":
        return _Held(stanza_id, _GROUP_NOTICE, 1)
    if stanza.tag == "call" and _OFFER.match(stanza.rest):
        return _Held(stanza_id, _CALL, 1)
    if stanza.tag not in ("message", "appdata") or stanza.get("from").endswith("@newsletter"):
        return None
    if "<unavailable" in stanza.rest and "</enc>" not in stanza.rest:
        return _Held(stanza_id, stanza_id, 1)
    return _Held(stanza_id, stanza_id, len(_PART.findall(stanza.rest)), is_encrypted=True)


def _announces_history(event: Any) -> bool:
    protocol = event.Message.protocolMessage
    return bool(event.Info.MessageSource.IsFromMe and protocol.HasField("historySyncNotification"))


def _as_logged(message_id: str | bytes) -> str:
    text = message_id.decode(errors="replace") if isinstance(message_id, bytes) else message_id
    return text.partition('"')[0]


def _remove(index: dict[str, list[_Held]], key: str, held: _Held) -> None:
    index[key].remove(held)
    if not index[key]:
        del index[key]
