"""Keeps the library from acknowledging messages faster than they reach the spool.

This is the fallback for a neonize that lacks what the gate relies on.

Left alone, neonize queues up to 100 acknowledged events ahead of the handler, and a crash or an
odd receipt loses them all. It has no setting against that. But the goroutine that reads the socket
logs each stanza before passing it on, and waits for the log call: so that call waits here until the
stanza before is in the spool. What is held back is unacknowledged, and WhatsApp sends it again.
"""

import re
import threading

_STANZA = re.compile(r'<(?:receipt |message [^>]*?\bid="([^"]*)")')
_WAIT_SECONDS = 1


class BackPressure:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        # A message's id, or empty for a receipt, whose event need not hold the stanza's id.
        self._awaited: bytes | None = None
        self._engaged = True

    @property
    def holds(self) -> bool:
        return self._engaged and self._awaited is not None

    def before_stanza(self, logged: str) -> None:
        if not (stanza := _STANZA.match(logged)):
            return
        with self._changed:
            # A stanza may give no event, and the library may be waiting for an answer that is
            # further down the socket. So after one wait in vain, all pass until events flow again.
            if self._engaged:
                self._engaged = self._changed.wait_for(self._is_clear, _WAIT_SECONDS)
            self._awaited = (stanza[1] or "").encode()

    def after_event(self, data: bytes, *, is_receipt: bool) -> None:
        with self._changed:
            self._engaged = True
            if self._awaited in data if self._awaited else is_receipt:
                self._awaited = None
                self._changed.notify_all()

    def _is_clear(self) -> bool:
        return self._awaited is None
