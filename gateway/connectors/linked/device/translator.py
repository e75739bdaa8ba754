"""Replaces each raw event in the spool with its updates."""

import base64
import logging
import threading

from gateway.base import clock
from gateway.connectors.linked.channel import Pipe, Spooled
from gateway.connectors.linked.device.session import Session
from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.spool import Spool, SpooledEvent, read_entry
from gateway.connectors.linked.translate.context import Note
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.linked.translate.incoming import Translation, translate_message
from gateway.connectors.linked.translate.protobufs import parse
from gateway.model.updates import Unhandled

log = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3
_KEPT_BYTES = 65_536


class Translator:
    def __init__(self, spool: Spool, notes: Notes, session: Session, pipe: Pipe) -> None:
        self._spool, self._notes, self._session, self._pipe = spool, notes, session, pipe
        self._working = threading.Lock()

    def follow(self) -> None:
        timeout = None
        while True:
            self._session.spooled.wait(timeout)
            self._session.spooled.clear()
            with self._working:
                self._translate_all()
                timeout = self._report_placeholders()

    def finish(self) -> None:
        """Keeps the lock, so that the process does not end in the middle of another pass."""
        self._working.acquire()
        self._translate_all()

    def _translate_all(self) -> None:
        for event in map(SpooledEvent.attempted, self._spool.events()):
            translation = self._translate(event)
            self._notes.add(translation.notes)
            if translation.arrived:
                self._notes.release(translation.arrived)
                if self._notes.is_placeholder_reported(translation.arrived):
                    translation.mark_late()
            if translation.placeholder:
                placeholder, wait = translation.placeholder
                self._notes.hold(placeholder, clock.steady() + wait)
            if translation.needs:
                self._notes.keep_sealed(translation.needs, read_entry(event.path))
            opened = [
                each.message_id for each in translation.notes if self._open(each, translation)
            ]
            self._spool.keep(event.sequence, translation.updates)
            event.path.unlink(missing_ok=True)
            for message_id in opened:
                self._notes.forget_sealed(message_id)
            if translation.updates:
                self._pipe.tell(Spooled())

    def _open(self, note: Note, translation: Translation) -> bool:
        """Adds the votes, edits and reactions that came before this message. Says if any did."""
        waiting = self._notes.sealed_for(note.message_id)
        for data in waiting:
            try:
                late = translate_message(
                    parse(wire.Message, data), self._session.translation_context()
                )
            except Exception as error:
                log.error("An event could not be read: %s", type(error).__name__)
                continue  # Its placeholder stays.
            translation.updates += late.updates
            if late.arrived:
                self._notes.release(late.arrived)
        return bool(waiting)

    def _translate(self, event: SpooledEvent) -> Translation:
        data = read_entry(event.path)
        if event.attempts <= _MOST_ATTEMPTS:
            try:
                kind = events.INT_TO_EVENT[event.kind]
                context = self._session.translation_context(now=event.arrived_at)
                return TRANSLATORS[kind](parse(kind, data), context)
            except Exception as error:
                log.error("An event could not be read: %s", type(error).__name__)
        raw = {"event": event.kind, "protobuf": base64.b64encode(data[:_KEPT_BYTES]).decode()}
        return Translation([Unhandled(kind="unreadable_event", raw=raw)])

    def _report_placeholders(self) -> float | None:
        """Returns the seconds until the next one is due."""
        while held := self._notes.next_placeholder():
            seen, due = held
            if due > clock.steady():
                return (due - clock.steady()) / clock.SECOND
            self._spool.keep(self._spool.next_sequence(), [seen])
            if seen.placeholder:
                self._notes.release(seen.wa_message_id)
            else:
                self._notes.mark_placeholder_reported(seen.wa_message_id)
            self._pipe.tell(Spooled())
        return None
