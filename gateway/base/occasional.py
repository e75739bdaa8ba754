"""Keeps a failure that repeats from filling the log."""

import time
from collections.abc import Callable

_SECONDS = 30


class OccasionalLog:
    """Writes the first line at once, then one in 30 seconds with the number of those left out."""

    def __init__(self, write: Callable[..., object]) -> None:
        self._write, self._next_at, self._left_out = write, 0.0, 0

    def __call__(self, event: str, **fields: object) -> None:
        if time.monotonic() < self._next_at:
            self._left_out += 1
            return
        self._write(event, **fields, **({"left_out": self._left_out} if self._left_out else {}))
        self._next_at, self._left_out = time.monotonic() + _SECONDS, 0
