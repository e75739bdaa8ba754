"""Tells WhatsApp of the device's presence, as other clients do.

Without any, contacts see "-" as the name. A device that is never online is unlinked after some
weeks, and one that stays online silences the owner's phone. So it is offline, but for a few minutes
a day.
"""

import threading
from pathlib import Path

from gateway.base import clock
from gateway.connectors.linked.library import NewClient, exc, options

_ONLINE_EVERY, _ONLINE_SECONDS = clock.DAY, 300
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1, 60


class Presence:
    def __init__(self, client: NewClient, last_online: Path) -> None:
        # The time is kept in a file, or a process that restarts each day would never go online.
        self._client, self._last_online = client, last_online
        self._connected = threading.Event()

    def on_connected(self) -> None:
        self._connected.set()

    def follow(self) -> None:
        wait: float | None = None
        retry = _FIRST_RETRY_SECONDS
        while True:
            self._connected.wait(wait)
            self._connected.clear()
            try:
                wait, retry = self.announce(), _FIRST_RETRY_SECONDS
            except (exc.SendPresenceError, OSError):
                # Offline, or the phone has not handed over the account's name yet.
                wait, retry = retry, min(retry * 2, _LONGEST_RETRY_SECONDS)

    def announce(self) -> float:
        """Returns the seconds until the next one."""
        try:
            since = abs(clock.now() - int(self._last_online.read_text()))
        except (FileNotFoundError, ValueError):
            since = 0  # It has just been paired, which counts as use.
            self._last_online.write_text(str(clock.now()))
        if since < _ONLINE_EVERY:
            self._client.send_presence(options.Presence.UNAVAILABLE)
            return (_ONLINE_EVERY - since) / clock.SECOND
        self._client.send_presence(options.Presence.AVAILABLE)
        self._last_online.write_text(str(clock.now()))
        return _ONLINE_SECONDS
