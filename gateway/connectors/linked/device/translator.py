"""Replaces each raw event in the spool with its updates."""

import base64
import logging
import threading

from gateway import clock
from gateway.connectors.linked.channel import Spooled
from gateway.connectors.linked.device.notes import Notes
from gateway.connectors.linked.device.outbox import Outbox
from gateway.connectors.linked.device.session import Session
from gateway.connectors.linked.library import events
from gateway.connectors.linked.spool import Spool, SpooledEvent
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.linked.translate.incoming import Translation
from gateway.connectors.linked.translate.protobufs import parse
from gateway.connectors.updates import Unread

log = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3
_KEPT_BYTES = 65_536


class Translator:
    def __init__(self, spool: Spool, notes: Notes, session: Session, outbox: Outbox) -> None:
        self._spool, self._notes, self._session, self._outbox = spool, notes, session, outbox
        self._working = threading.Lock()

    def follow(self) -> None:
        patience = None
        while True:
            self._session.spooled.wait(patience)
            self._session.spooled.clear()
            with self._working:
                self._translate_all()
                patience = self._report_stand_ins()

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
                if self._notes.stood_in(translation.arrived):
                    translation.mark_late()
            if translation.stand_in:
                stand_in, wait = translation.stand_in
                self._notes.hold(stand_in, clock.steady() + wait)
            self._spool.keep(event.sequence, translation.updates)
            event.path.unlink()
            if translation.updates:
                self._outbox.tell(Spooled())

    def _translate(self, event: SpooledEvent) -> Translation:
        data = event.path.read_bytes()
        if event.attempts <= _MOST_ATTEMPTS:
            try:
                kind = events.INT_TO_EVENT[event.kind]
                knowledge = self._session.knowledge(now=event.arrived_at)
                return TRANSLATORS[kind](parse(kind, data), knowledge)
            except Exception as error:
                log.error("An event could not be read: %s", type(error).__name__)
        raw = {"event": event.kind, "protobuf": base64.b64encode(data[:_KEPT_BYTES]).decode()}
        return Translation([Unread(kind="unreadable_event", raw=raw)])

    def _report_stand_ins(self) -> float | None:
        """Returns the seconds until the next one is due."""
        while held := self._notes.next_stand_in():
            stand_in, due = held
            if due > clock.steady():
                return (due - clock.steady()) / clock.SECOND
            self._spool.keep(self._spool.next_sequence(), [stand_in])
            self._notes.mark_stood_in(stand_in.wa_message_id)
            self._outbox.tell(Spooled())
        return None
