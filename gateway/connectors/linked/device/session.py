"""The connection to WhatsApp. Events go to the spool, and ups and downs to `serve`."""

import ctypes
import logging
import os
import sqlite3
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gateway.base import clock
from gateway.connectors.linked.channel import (
    Dropped,
    Ended,
    Noticed,
    Online,
    Pipe,
    QrShown,
    Reason,
)
from gateway.connectors.linked.device.back_pressure import BackPressure
from gateway.connectors.linked.device.gate import Gate
from gateway.connectors.linked.device.presence import Presence
from gateway.connectors.linked.device.receipts import reports_status
from gateway.connectors.linked.device.stanzas import read_stanza
from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.device.support import missing_for_gate
from gateway.connectors.linked.device.undo_log import UndoLog
from gateway.connectors.linked.library import (
    DeviceProps,
    NewClient,
    ProxySettings,
    events,
    exc,
    follow_log,
    wire,
)
from gateway.connectors.linked.spool import LOGGED_RECEIPT, RawEvent, Spool
from gateway.connectors.linked.store import LAST_ONLINE, STORE
from gateway.connectors.linked.translate.context import TranslationContext, id_of, jid_of
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.model import addresses
from gateway.model.updates import Party

log = logging.getLogger(__name__)

# neonize appends "?_foreign_keys=on", which the last, unused option absorbs.
_STORE_URL = f"{STORE}?_journal_mode=WAL&_busy_timeout=5000&_foreign_keys=on&x="
_QUIET_SECONDS = 0.2
_MISSED_PINGS = 2
# The calls that encrypt a message.
_SENDS = ("send_message", "set_disappearing_timer")
_CONNECTION_EVENTS = (
    wire.Connected,
    wire.Disconnected,
    wire.KeepAliveTimeout,
    wire.LoggedOut,
    wire.TemporaryBan,
    wire.StreamReplaced,
    wire.ClientOutdated,
    wire.ConnectFailure,
)
_PAIRING_ENDS = {
    "timeout": Ended("not_paired", "WhatsApp closed the connection."),
    "err-unexpected-state": Ended("not_paired", "WhatsApp refused the connection."),
    "err-client-outdated": Ended("client_outdated"),
}
_LOGOUTS: dict[int, Reason] = {wire.MAIN_DEVICE_GONE: "phone_gone", wire.UNKNOWN_LOGOUT: "banned"}
# An event with a value that neonize does not know ends its loop; the error names the event.
_UNENCODABLE: dict[str, Reason] = {
    "neonize.TemporaryBan": "temporarily_banned",
    "neonize.ConnectFailure": "refused",
    "neonize.": "crashed",
}
_OUT_OF_STEP = (
    "Crash protection was out of step with neonize: {cause}. The account carries on. "
    "If this began with `neonize update`, upgrade the gateway."
)


def _or_exit(callback: Callable[..., None]) -> Callable[..., None]:
    """Go would carry on after a callback that failed, and acknowledge what was not stored."""

    def call(*arguments: Any) -> None:
        try:
            callback(*arguments)
        except Exception as error:
            # A failing disk, say. Offline, WhatsApp keeps the messages that would now be lost.
            try:
                if isinstance(error, OSError | sqlite3.OperationalError):
                    log.error("The account's folder cannot be written: %s", error)
                else:
                    traceback.print_exc()
            finally:
                os._exit(1)

    return call


class Session:
    def __init__(self, spool: Spool, notes: Notes, pipe: Pipe) -> None:
        gate = Gate(self._write, UndoLog(Path(STORE)), self._on_out_of_step)
        self._gate = None if missing_for_gate() else gate
        # The phone lists the device under this name. neonize reads the browser as one of another
        # enum for the pair code, and Chrome has the same number in both.
        props = DeviceProps(os="WhatsApp Gateway", platformType=DeviceProps.CHROME)
        self.client = NewClient(_STORE_URL, props=props, uuid="account")
        kinds = [*TRANSLATORS, *_CONNECTION_EVENTS]
        if self._gate:
            kinds.remove(wire.Receipt)
            for name in _SENDS:
                setattr(self.client, name, self._gate.turn_to_send()(getattr(self.client, name)))
        # In place of neonize's dispatcher, which parses each event first and swallows what fails.
        self.client.event = SimpleNamespace(
            list_func=[events.EVENT_TO_INT[kind] for kind in kinds],
            execute=_or_exit(self._on_event),
            _qr=self._on_qr,
        )
        # Until it is paired, neonize hands over no events; its own version of this only prints.
        self.client._NewClient__onLoginStatus = self._on_pairing_status
        self.presence = Presence(self.client, Path(LAST_ONLINE))
        self.spooled = threading.Event()
        # Set once paired. A call into Go before it has made its client would panic.
        self.me: Party | None = None
        self.proxy: str | None = None
        self._spool, self._notes, self._pipe = spool, notes, pipe
        self._back_pressure, self._last_event_at = BackPressure(), 0.0
        self._qr_shown = False

    def run(self, proxy: str | None) -> None:
        self.proxy = proxy
        follow_log(_or_exit(self._on_log))
        try:
            self.client.connect(ProxySettings(proxy) if proxy else None)
        except exc.NeonizeError as error:
            text = str(error)
            reasons = (reason for name, reason in _UNENCODABLE.items() if name in text)
            reason: Reason = next(reasons, "unreachable")
            named = (f"neonize.{kind.__name__}." in text for kind in _CONNECTION_EVENTS)
            is_odd_stanza = reason == "crashed" and not any(named)
            if self._gate and is_odd_stanza:
                self._gate.skip_oldest()
            self._pipe.tell(Ended(reason, error=text))
            if is_odd_stanza if self._gate else self._back_pressure.holds:
                # Time to acknowledge the odd stanza, which would otherwise come again.
                time.sleep(_QUIET_SECONDS)
            # Once back-pressure ends, the socket would acknowledge what nothing hands over.
            os._exit(0)

    def tick(self) -> None:
        if self._gate:
            _or_exit(self._gate.tick)()

    def close(self) -> None:
        """Returns when what was acknowledged is in the spool."""
        if self._gate:
            _or_exit(self._gate.stop)()
        if self.me:
            # It would wait for a dial that is under way.
            closing = threading.Thread(target=self.client.disconnect, daemon=True)
            closing.start()
            closing.join(1)
            self._last_event_at = time.monotonic()
        while (left := self._last_event_at + _QUIET_SECONDS - time.monotonic()) > 0:
            time.sleep(left)

    def translation_context(self, now: int | None = None) -> TranslationContext:
        return TranslationContext(now or clock.now(), self.me, self._other_id, self._notes.find)

    def _other_id(self, person: str) -> str | None:
        if self.me is None:
            return None
        by_number, client = addresses.phone_number_of(person), self.client
        with suppress(exc.GetJIDFromStoreError):
            look_up = client.get_lid_from_pn if by_number else client.get_pn_from_lid
            return id_of(look_up(jid_of(person))) or None
        return None

    def _on_qr(self, _client: NewClient, code: bytes) -> None:
        self._qr_shown = True
        self._pipe.tell(QrShown(code.decode()))

    def _on_pairing_status(self, _client: int, address: int) -> None:
        status = ctypes.string_at(address).decode()
        if status != "success":
            self._pipe.tell(_PAIRING_ENDS.get(status) or Ended("pairing_failed", error=status))

    def _on_log(self, entry: wire.LogEntry) -> None:
        name, text = entry.Name, entry.Message
        if isinstance(text, bytes):
            text = text.decode(errors="replace")
        if name == "Client/Recv":
            self._on_stanza(text)
        elif self._gate and name == "Client/Send":
            self._gate.on_sending(text)
        elif self._gate and name == "Client":
            self._gate.on_log(text)
        if entry.Level in ("WARN", "ERROR"):
            log.warning("%s", text)
            if name == "Client/Socket" and not (self.me or self._qr_shown):
                # The library misses a socket that closes right on the handshake. Where it knows
                # a better cause, that one comes first.
                threading.Timer(1, self._pipe.tell, [_PAIRING_ENDS["timeout"]]).start()

    def _on_stanza(self, logged: str) -> None:
        if not self._spool.has_room():
            # Never read, the stanza is not acknowledged, and comes again at the next login.
            self._pipe.tell(Ended("disk_full"))
            threading.Event().wait()
        if self._gate is None:
            self._back_pressure.before_stanza(logged)
        elif (stanza := read_stanza(logged)).tag != "receipt":
            self._gate.on_received(stanza)
        elif reports_status(stanza):
            self._spool.append(LOGGED_RECEIPT, logged.encode())
            if self.me:  # Or the account's own receipts could not be told from others'.
                self.spooled.set()

    def _on_event(self, _client: bytes, address: int, size: int, code: int) -> None:
        kind, data = events.INT_TO_EVENT[code], ctypes.string_at(address, size)
        if kind not in TRANSLATORS:
            self._on_connection_event(kind.FromString(data))
            self.spooled.set()
        elif self._gate:
            self._gate.on_event(code, data)
        else:
            self._spool.append(code, data)
            self._back_pressure.after_event(data, is_receipt=kind is wire.Receipt)
            self.spooled.set()
        self._last_event_at = time.monotonic()

    def _write(self, batch: Sequence[RawEvent]) -> None:
        self._spool.append_flushed(batch, self.spooled.set)

    def _on_out_of_step(self, cause: str) -> None:
        self._pipe.tell(Noticed(_OUT_OF_STEP.format(cause=cause)))

    def _on_connection_event(self, event: Any) -> None:
        tell = self._pipe.tell
        match event:
            case wire.Device():
                self.me = Party(id_of(event.JID), id_of(event.LID) or None)
            case wire.Connected() if self.me:
                self.presence.on_connected()
                tell(Online(addresses.split(self.me.id)[0]))
            case wire.Disconnected():
                tell(Dropped())
            case wire.KeepAliveTimeout() if event.ErrorCount >= _MISSED_PINGS:
                tell(Ended("unreachable", "It does not answer pings."))
            case wire.LoggedOut():
                tell(Ended(_LOGOUTS.get(event.Reason, "logged_out")))
            case wire.TemporaryBan():
                why = event.TempBanReason.Name(event.Code).lower().replace("_", " ")
                until = clock.iso(clock.now() + event.Expire * clock.SECOND)
                tell(Ended("temporarily_banned", f"{why}, until {until}" if event.Expire else why))
            case wire.StreamReplaced():
                tell(Ended("replaced"))
            case wire.ClientOutdated():
                tell(Ended("client_outdated"))
            case wire.ConnectFailure():
                tell(Ended("refused", wire.ConnectFailureReason.Name(event.Reason).lower()))
