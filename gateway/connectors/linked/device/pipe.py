"""The pipe to `serve`."""

import os
import threading
from contextlib import suppress

from gateway.connectors.linked import channel


class Pipe:
    """Takes standard output for itself, since neonize prints there."""

    def __init__(self) -> None:
        self._pipe, self._lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def tell(self, notice: channel.AnyNotice) -> None:
        """With `serve` gone, the process still has its spool to finish."""
        with self._lock, suppress(BrokenPipeError):
            self._pipe.write(channel.line(notice))
            self._pipe.flush()
