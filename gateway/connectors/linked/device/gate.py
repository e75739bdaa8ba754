"""Holds each acknowledgement until what it acknowledges is on disk.

neonize acknowledges a message before the gateway sees it, and has no setting against that. But Go
waits for each of its log calls, so the gate can stop it before it decrypts and before it writes to
the socket. Messages that come together form a batch, which is committed in this order:

1. its events are written to the spool, and flushed;
2. the undo log is cleared, which makes its use of keys final;
3. its acknowledgements leave.

After a crash before step 2, the keys are taken back and WhatsApp's repeat is read. After a later
one, the repeat is dropped. A send commits before it leaves, so its keys are never taken back.

The ledger says when a batch has all its events. While it cannot tell, step 1 goes on without the
other two, so a stanza that the gate does not understand delays acknowledgements and no message.
"""

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gateway.connectors.linked.device.expectations import (
    CALL,
    GROUP_NOTICE,
    Held,
    held_for,
    origin_in,
)
from gateway.connectors.linked.device.habits import SHORT_WAIT
from gateway.connectors.linked.device.ledger import Ledger
from gateway.connectors.linked.device.stanzas import Stanza, read_stanza
from gateway.connectors.linked.device.undo_log import UndoLog
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.spool import RawEvent

# Each held acknowledgement takes a thread. A batch grows past the first size only while the ledger
# cannot tell whether it has all its events.
_BATCH, _LARGEST_BATCH = 16, 256
# whatsmeow gives up the order of stanzas once 2,048 are waiting.
_MOST_AHEAD = 1000
# For an event that does not come, and for a download of history.
_PATIENCE_TICKS, _HISTORY_TICKS = 5, 60
_STEP_SECONDS = 0.02
_STOP_SECONDS = 1
_REPORT_AGAIN_TICKS = 3600

_DECRYPTING = "Decrypting message from "
_REPEAT = "Ignoring message "
_NO_HISTORY = "Failed to download history sync"
_UNREADABLE_PART = ("Unhandled encrypted message", "Error unmarshaling decrypted message")
# The gate cannot run without these.
LOG_LINES = (_DECRYPTING, _REPEAT, _NO_HISTORY, *_UNREADABLE_PART)

_UNKNOWN_VERSION = "Unknown version "
_NOT_DECRYPTED = "Error decrypting message "
_NOT_HANDLED = "Didn't handle WhatsApp node "
_OUT_OF_ORDER = ("Handler queue is full", "Continuing handling of ")
# whatsmeow answers a phone that asks for a message again by itself, each time in a new goroutine.
_RESENDING = re.compile(r"Found message in .* to accept retry receipt for [^/ ]+/(\S+) from ")
_NOT_RESENT = ("Failed to handle retry receipt for ", "Dropping retry request from ")
# Without one of these, the gate falls out of step in rare cases.
MINOR_LOG_LINES = (_UNKNOWN_VERSION, _NOT_DECRYPTED, _NOT_HANDLED, *_OUT_OF_ORDER, *_NOT_RESENT)

_UNNAMED = {
    wire.GroupInfoEvent: GROUP_NOTICE,
    wire.JoinedGroup: GROUP_NOTICE,
    wire.CallOffer: CALL,
    wire.CallOfferNotice: CALL,
}


class Gate:
    def __init__(
        self,
        write: Callable[[Sequence[RawEvent]], None],
        undo: UndoLog,
        warn: Callable[[str], None],
    ) -> None:
        """`warn` is told, once an hour for each cause, when the gate was out of step."""
        self._write, self._undo, self._warn = write, undo, warn
        self._changed = threading.Condition()
        self._ledger = Ledger(self._report)
        self._events: list[RawEvent] = []
        # Below zero while a chunk of history is ahead of the message that announced it.
        self._downloads = 0
        self._commits, self._closing, self._stopped = 0, False, False
        # Decryptions that wait to begin, and how many may begin although the batch is closed.
        self._at_the_gate = self._leeway = 0
        # The newest stanza whose acknowledgement came, and whether whatsmeow has gone on since.
        self._answered: Held | None = None
        self._has_gone_on = True
        self._one_send = threading.Lock()
        # Whose turn it is to encrypt: the thread of a send, or the message's id for a re-send.
        self._sender: int | str | None = None
        self._ticks = self._resend_ticks = 0
        self._reported: set[str] = set()

    def on_received(self, stanza: Stanza) -> None:
        if stanza.tag == "success":
            with self._changed:
                self._commit_soon()
                self._ledger.start_over()
                if not self._stopped:
                    self._undo.start()
        elif held := held_for(stanza):
            with self._changed:
                self._changed.wait_for(self._may_read_on)
                self._ledger.received(held)

    def on_log(self, text: str) -> None:
        ledger = self._ledger
        with self._changed:
            if text.startswith(_DECRYPTING):
                self._wait_to_decrypt()
                ledger.decrypting(origin_in(text.removeprefix(_DECRYPTING)))
                return
            if text.startswith(_REPEAT):
                ledger.part_is_repeat(_id_after(_REPEAT, text))
            elif text.startswith(_NOT_DECRYPTED):
                ledger.part_failed(_id_after(_NOT_DECRYPTED, text))
            elif text.startswith((*_UNREADABLE_PART, _UNKNOWN_VERSION)):
                self._wait_briefly(lambda: ledger.can_name_decryption)
                ledger.part_is_unreadable()
            elif text.startswith(_NOT_HANDLED):
                ledger.not_handled(text.removeprefix(_NOT_HANDLED))
            elif text.startswith(_OUT_OF_ORDER):
                ledger.order_is_lost()
            elif text.startswith(_NO_HISTORY):
                self._downloads -= 1
            else:
                self._follow_re_sends(text)
                return
            self._commit_if_due()

    def on_event(self, code: int, data: bytes) -> None:
        kind = events.INT_TO_EVENT[code]
        event = kind.FromString(data) if kind in (wire.Message, wire.UndecryptableMessage) else None
        with self._changed:
            if kind is wire.HistorySync:
                # At once, and alone: whatsmeow now deletes it at WhatsApp, and it may be large.
                self._write_events()
                self._write([(code, data)])
                self._downloads -= 1
            else:
                self._events.append((code, data))
                self._downloads += kind is wire.Message and _announces_history(event)
            if kind in _UNNAMED:
                self._ledger.unnamed_event(_UNNAMED[kind])
            # A message that the owner's phone supplies on request comes inside another stanza.
            elif event is not None and not getattr(event, "UnavailableRequestID", ""):
                is_last = kind is wire.UndecryptableMessage
                self._ledger.event(_as_logged(event.Info.ID), is_last=is_last)
            self._commit_if_due()

    def on_sending(self, logged: str) -> None:
        """Returns when the stanza may leave."""
        if logged.startswith("<message "):
            with self._changed:
                self._commit_soon()
                self._end_turn(threading.get_ident(), read_stanza(logged).get("id"))
            self._undo.flush()
        elif not logged.startswith("<iq "):
            stanza = read_stanza(logged)
            if stanza.get("class") != "receipt":
                self._hold(stanza)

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
        ledger = self._ledger
        with self._changed:
            self._ticks += 1
            if self._ticks % _REPORT_AGAIN_TICKS == 0:
                self._reported.clear()
            ledger.tick()
            self._give_up_what_is_late()
            if ledger.has_settled or self._events or self._closing:
                self._write_and_close_batch()
            elif not (self._is_busy() or self._stopped) and self._undo.has_steps():
                # No message made this change, and no repeat would make it again.
                self._undo.clear()
            if isinstance(self._sender, str) and not ledger.is_decrypting:
                self._resend_ticks += 1
                if self._resend_ticks > _PATIENCE_TICKS:
                    self._end_turn(self._sender)
            self._changed.notify_all()

    def skip_oldest(self) -> None:
        """When neonize ended on an event. Unacknowledged, it would end each later run too."""
        with self._changed:
            self._stopped = True
            self._ledger.finish_oldest()
            # Those behind it are lost to this run, so their keys must still be taken back.
            self._write_events()
            self._ledger.release_settled()

    def stop(self) -> None:
        """Commits what has been decrypted, and lets nothing more be."""
        with self._changed:
            self._stopped = True
            if self._changed.wait_for(lambda: not self._is_busy(), _STOP_SECONDS):
                self._commit()
                self._undo.remove()

    def _wait_to_decrypt(self) -> None:
        ledger = self._ledger
        self._has_gone_on = True
        if ledger.uncommitted >= _BATCH:
            self._close_batch()
        self._at_the_gate += 1
        while self._closing or self._sender or self._stopped:
            if self._stopped or not ledger.is_decrypting or ledger.uncommitted >= _LARGEST_BATCH:
                self._changed.wait()
            elif self._leeway:
                self._leeway -= 1
                break
            elif not self._wait_briefly(lambda: not ledger.is_decrypting):
                # A decryption may have given no event. Only the event of a later one can show that.
                self._write_events()
                self._leeway = _BATCH
        self._at_the_gate -= 1

    def _wait_briefly(self, condition: Callable[[], bool]) -> bool:
        return self._changed.wait_for(condition, SHORT_WAIT * _STEP_SECONDS)

    def _hold(self, answer: Stanza) -> None:
        ledger = self._ledger
        with self._changed:
            if not (held := ledger.answered(answer)):
                if answer.get("error"):
                    # It may have ended the wait for a stanza that whatsmeow could not parse.
                    self._commit_if_due()
                return
            released = held.released = held.released or threading.Event()
            if not self._answered or held.number > self._answered.number:
                self._answered, self._has_gone_on = held, self._at_the_gate > 0
            self._commit_if_due()
            moves, steps = ledger.moves, 0
            is_watched = self._keep_moving(held, steps)
        # Steps are counted, not time, so a pause of the process lets nothing go.
        while is_watched and not released.wait(_STEP_SECONDS):
            with self._changed:
                moves, steps = ledger.moves, steps + 1 if ledger.moves == moves else 0
                is_watched = self._keep_moving(held, steps)
        released.wait()

    def _keep_moving(self, held: Held, steps: int) -> bool:
        """Ends the wait of an acknowledgement that whatsmeow may be waiting for.

        `steps` have passed with no event. False once there is no need to look again.
        """
        ledger, habits = self._ledger, self._ledger.habits
        if held is not self._answered or self._has_gone_on or self._stopped:
            return False
        if steps == 1:
            self._write_and_close_batch()
        if held.kind is None or (held.is_done and held.is_known):
            return steps == 0
        is_last = ledger.is_last(held)
        if held.is_done:
            if steps >= SHORT_WAIT and not is_last and self._downloads <= 0 and held.released:
                # Its events are on disk, and only a later stanza can bring the commit about.
                held.released.set()
            return True
        may_be_decrypted = ledger.may_be_decrypted(held)
        enough = habits.steps_for(held, may_be_decrypted=may_be_decrypted, is_last=is_last)
        if enough is None or steps < enough:
            return True
        if may_be_decrypted:
            ledger.finish(held)
            self._close_batch()
        else:
            habits.was_skipped(held)
            ledger.let_go(held)
            self._commit_if_due()
        return True

    def _give_up_what_is_late(self) -> None:
        if self._downloads > 0:
            if self._ledger.idle_ticks <= _HISTORY_TICKS:
                return
            self._report("a part of the history did not arrive in time")
            self._downloads = 0
        is_waiting = self._at_the_gate > 0
        # The decryption at the gate may be that of a stanza whose acknowledgement came first.
        keep = self._answered if is_waiting else None
        self._ledger.give_up(_PATIENCE_TICKS, is_between_stanzas=is_waiting, keep=keep)

    def _report(self, cause: str) -> None:
        if cause not in self._reported:
            self._reported.add(cause)
            self._warn(cause)

    def _is_busy(self) -> bool:
        """Whether keys are used up for an event that is not here yet."""
        return self._ledger.is_decrypting or self._downloads > 0

    def _may_read_on(self) -> bool:
        # What holds the rest up may be waiting for an answer that is further down the socket.
        is_waiting = self._sender or self._downloads > 0 or self._ledger.idle_ticks > 1
        return len(self._ledger) < _MOST_AHEAD or bool(is_waiting)

    def _follow_re_sends(self, text: str) -> None:
        if resending := _RESENDING.match(text):
            self._take_turn(resending[1])
        elif text.startswith(_NOT_RESENT):
            self._end_turn(*text.replace("/", " ").split())

    def _take_turn(self, sender: int | str) -> None:
        self._changed.wait_for(lambda: self._sender is None)
        self._sender, self._resend_ticks = sender, 0
        self._changed.notify_all()
        self._changed.wait_for(lambda: not self._ledger.is_decrypting)

    def _end_turn(self, *senders: int | str) -> None:
        if self._sender in senders:
            self._sender = None
            self._changed.notify_all()

    def _write_and_close_batch(self) -> None:
        self._write_events()
        if self._ledger.has_settled or self._closing:
            self._close_batch()

    def _close_batch(self) -> None:
        self._closing = True
        self._commit_if_due()

    def _commit_soon(self) -> None:
        before = self._commits
        self._close_batch()
        self._changed.wait_for(lambda: self._commits > before)

    def _commit_if_due(self) -> None:
        ledger = self._ledger
        is_due = self._closing or not ledger.expects_decryptions or ledger.uncommitted >= _BATCH
        if is_due and not self._is_busy():
            self._commit()
        elif ledger.can_name_decryption:
            self._changed.notify_all()

    def _commit(self) -> None:
        self._write_events()
        self._undo.clear()
        self._ledger.release_settled()
        self._commits, self._closing = self._commits + 1, False
        self._downloads = self._leeway = 0
        self._changed.notify_all()

    def _write_events(self) -> None:
        if self._events:
            self._write(self._events)
            self._events = []


def _announces_history(event: Any) -> bool:
    protocol = event.Message.protocolMessage
    return bool(event.Info.MessageSource.IsFromMe and protocol.HasField("historySyncNotification"))


def _id_after(prefix: str, text: str) -> str:
    return _as_logged(text.removeprefix(prefix).partition(" from ")[0])


def _as_logged(message_id: str | bytes) -> str:
    text = message_id.decode(errors="replace") if isinstance(message_id, bytes) else message_id
    return text.partition('"')[0]
