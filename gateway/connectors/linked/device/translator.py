"""Turns each raw event in the spool into updates, and removes it once those are on disk."""

import base64
import logging
import threading
from dataclasses import dataclass, field, replace

from gateway.base import clock
from gateway.connectors.linked.channel import Pipe, Spooled
from gateway.connectors.linked.device.handover import Handover
from gateway.connectors.linked.device.receipts import receipt_events
from gateway.connectors.linked.device.session import Session
from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.spool import (
    LOGGED_RECEIPT,
    UPDATES_PER_FILE,
    Spool,
    SpooledEvent,
    read_entry,
    unpack,
)
from gateway.connectors.linked.translate.context import Note, TranslationContext
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.linked.translate.history_messages import translate_kept
from gateway.connectors.linked.translate.incoming import Translation
from gateway.connectors.linked.translate.protobufs import parse
from gateway.model.updates import AnyUpdate, Unhandled

log = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3
_KEPT_BYTES = 65_536
_STUCK_TICKS = 30


@dataclass
class _Translated:
    """Entries whose updates share one write."""

    entries: list[SpooledEvent] = field(default_factory=list)
    updates: list[AnyUpdate] = field(default_factory=list)
    # The messages whose sealed votes, edits and reactions are among the updates.
    opened: list[str] = field(default_factory=list)


class Translator:
    def __init__(
        self, spool: Spool, notes: Notes, session: Session, pipe: Pipe, handover: Handover
    ) -> None:
        self._handover = handover
        self._spool, self._notes, self._session, self._pipe = spool, notes, session, pipe
        self._working = threading.Lock()
        self._translated = _Translated()
        self._ticks_on_step = 0

    def is_stuck(self) -> bool:
        """To be asked each second. The process would otherwise look alive, and deliver nothing."""
        self._ticks_on_step = self._ticks_on_step + 1 if self._working.locked() else 0
        return self._ticks_on_step > _STUCK_TICKS

    def follow(self) -> None:
        timeout = None
        while True:
            self._session.spooled.wait(timeout)
            self._session.spooled.clear()
            with self._working:
                self._ticks_on_step = 0
                self._translate_all()
                timeout = self._report_placeholders()

    def finish(self) -> None:
        """Keeps the lock, so that the process does not end in the middle of another pass."""
        self._working.acquire()
        self._translate_all()

    def _translate_all(self) -> None:
        for entry in map(SpooledEvent.attempted, self._spool.events()):
            found = unpack(entry.kind, read_entry(entry.path))
            # One that has been begun before may be what ended the process, so it goes alone.
            is_suspect = entry.attempts > 1
            if is_suspect:
                self._keep()
                if len(found) > 1:
                    self._spool.split(entry, found)
                    return self._translate_all()
            for code, data in found:
                self._take(entry, code, data)
            self._translated.entries.append(entry)
            if is_suspect or len(self._translated.updates) >= UPDATES_PER_FILE:
                self._keep()
        return self._keep()

    def _take(self, entry: SpooledEvent, code: int, data: bytes) -> None:
        self._ticks_on_step = 0
        translation = self._translate(entry, code, data)
        self._notes.add(translation.notes)
        self._notes.timers.keep(translation.timers)
        self._notes.names.keep(translation.names, translation.numbers)
        if translation.arrived:
            self._notes.release(translation.arrived)
            if self._notes.is_placeholder_reported(translation.arrived):
                translation.mark_late()
        if translation.placeholder:
            placeholder, wait = translation.placeholder
            self._notes.hold(placeholder, clock.steady() + wait)
        if translation.needs:
            self._notes.keep_sealed(translation.needs, data)
        for needs, part in translation.sealed:
            self._notes.keep_sealed(needs, part)
        self._translated.opened += [
            each.message_id for each in translation.notes if self._open(each, translation)
        ]
        self._translated.updates += translation.updates

    def _keep(self) -> None:
        done, self._translated = self._translated, _Translated()
        if done.updates and not self._hand_over(done):
            self._spool.keep(done.entries[0].sequence, done.updates)
            self._pipe.tell(Spooled())
        for entry in done.entries:
            entry.path.unlink(missing_ok=True)
        for message_id in done.opened:
            self._notes.forget_sealed(message_id)

    def _hand_over(self, done: _Translated) -> bool:
        """Never ahead of updates that wait in the spool.

        Nor on a later attempt: a kill while this waits would count against the entry again.
        """
        may_go = done.entries[-1].attempts == 1 and not self._spool.update_files()
        return may_go and self._handover.store(done.updates)

    def _open(self, note: Note, translation: Translation) -> bool:
        """Adds the votes, edits and reactions that came before this message. Says if any did."""
        waiting = self._notes.sealed_for(note.message_id)
        for data in waiting:
            try:
                late = translate_kept(parse(wire.Message, data), self._context())
            except Exception as error:
                log.error("An event could not be read: %s", type(error).__name__)
                continue  # Its placeholder stays.
            translation.updates += late.updates
            if late.arrived:
                self._notes.release(late.arrived)
        return bool(waiting)

    def _translate(self, entry: SpooledEvent, code: int, data: bytes) -> Translation:
        if entry.attempts <= _MOST_ATTEMPTS:
            try:
                context = self._context(entry.arrived_at)
                if code == LOGGED_RECEIPT:
                    receipts = receipt_events(data.decode(), context)
                    each = (TRANSLATORS[wire.Receipt](receipt, context) for receipt in receipts)
                    return Translation([update for one in each for update in one.updates])
                kind = events.INT_TO_EVENT[code]
                return TRANSLATORS[kind](parse(kind, data), context)
            except Exception as error:
                log.error("An event could not be read: %s", type(error).__name__)
        raw = {"event": code, "protobuf": base64.b64encode(data[:_KEPT_BYTES]).decode()}
        return Translation([Unhandled(kind="unreadable_event", raw=raw)])

    def _context(self, now: int | None = None) -> TranslationContext:
        return replace(self._session.translation_context(now=now), name=self._notes.names.find)

    def _report_placeholders(self) -> float | None:
        """Returns the seconds until the next one is due."""
        while held := self._notes.next_placeholder():
            seen, due = held
            self._ticks_on_step = 0
            if due > clock.steady():
                return (due - clock.steady()) / clock.SECOND
            self._spool.keep(self._spool.next_sequence(), [seen])
            if seen.placeholder:
                self._notes.release(seen.wa_message_id)
            else:
                self._notes.mark_placeholder_reported(seen.wa_message_id)
            self._pipe.tell(Spooled())
        return None
