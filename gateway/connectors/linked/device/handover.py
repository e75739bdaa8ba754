"""Gives updates to `serve` through the pipe, which saves writing and flushing them to the spool."""

import itertools
import threading
from collections.abc import Sequence

import msgspec

from gateway.connectors.linked.channel import Pipe, Stored, Updates
from gateway.model.updates import AnyUpdate

# It must fit into the pipe, or a `serve` that is paused would hold up this whole process.
_MOST_BYTES = 48_000
_WAIT_SECONDS = 2


class Handover:
    def __init__(self, pipe: Pipe) -> None:
        self._pipe, self._ids = pipe, itertools.count()
        self._changed = threading.Condition()
        self._answer: Stored | None = None
        self._is_closed = False

    def store(self, updates: Sequence[AnyUpdate]) -> bool:
        """True once they are in the database. After False they may still get there."""
        data = msgspec.json.encode(updates)
        if self._is_closed or len(data) > _MOST_BYTES:
            return False
        number = next(self._ids)
        self._pipe.tell(Updates(number, msgspec.Raw(data)))
        with self._changed:
            self._changed.wait_for(
                lambda: self._is_closed or (self._answer and self._answer.id == number),
                _WAIT_SECONDS,
            )
            return self._answer == Stored(number, True)

    def answered(self, answer: Stored) -> None:
        with self._changed:
            self._answer = answer
            self._changed.notify()

    def close(self) -> None:
        """No answer will come any more."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
