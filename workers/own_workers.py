"""The socket between `serve` and each worker that it started.

The worker writes heartbeats. `serve` writes a line with the ids of webhooks that have a delivery,
when that comes alone: through Dramatiq, an idle worker learns of it about 3 ms later.
"""

import os
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from gateway.base.children import end_with_parent
from gateway.base.forks import Fork
from gateway.db.transaction import Job

# Work that comes faster, or in larger batches, goes through Dramatiq, which spreads it.
_QUIET_SECONDS, _MOST_ITEMS = 0.02, 4
_ALIVE_SECONDS = 1.5


class OwnWorkers:
    """`serve`'s end."""

    def __init__(self) -> None:
        self._heard_at: dict[Fork, float] = {}
        self._asked_at = 0.0

    async def listen_to(self, worker: Fork, heard: Callable[[], None]) -> None:
        def on_heartbeat() -> None:
            heard()
            self._heard_at[worker] = time.monotonic()

        self._heard_at = {each: self._heard_at[each] for each in self._alive()}
        worker.on_heartbeat = on_heartbeat

    def wake(self, jobs: Mapping[Job, int]) -> bool:
        """Whether a worker was told. If it dies before it looks, the sweep finds the work."""
        before, self._asked_at = self._asked_at, time.monotonic()
        if self._asked_at - before < _QUIET_SECONDS or max(jobs.values()) > _MOST_ITEMS:
            return False
        line = " ".join(job.key for job in jobs)
        return any(worker.tell(line) for worker in self._alive())

    def _alive(self) -> list[Fork]:
        since = time.monotonic() - _ALIVE_SECONDS
        return [worker for worker, heard_at in self._heard_at.items() if heard_at > since]


class Parent:
    """The worker's end. The worker ends when the socket closes."""

    def __init__(self) -> None:
        # Called in another thread, with the webhooks' ids.
        self.on_deliveries: Callable[[list[str]], object] = lambda ids: None
        self._socket = socket.socket(fileno=os.dup(0))
        end_with_parent(on_line=self._hear)

    def ping(self) -> None:
        with suppress(OSError):
            self._socket.send(b".", socket.MSG_DONTWAIT)

    def _hear(self, line: str) -> None:
        with suppress(RuntimeError):  # The event loop has closed.
            self.on_deliveries(line.split())
