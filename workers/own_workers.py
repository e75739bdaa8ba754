"""The socket between `serve` and each worker that it started.

The worker writes heartbeats. `serve` writes a line with the ids of webhooks that have deliveries.
Through Dramatiq, a worker would learn of them later, and both would need more CPU.
"""

import os
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from gateway.base.children import end_with_parent
from gateway.base.forks import Fork
from gateway.db.transaction import Job

# Work that comes faster, or in larger batches, is worth sharing with the other workers.
_QUIET_SECONDS, _FEW_ITEMS = 0.1, 4
# A worker that has been woken goes on for as long as it finds work.
_SHARE_EVERY_SECONDS = 0.25
_ALIVE_SECONDS = 1.5


class OwnWorkers:
    """`serve`'s end."""

    def __init__(self) -> None:
        self._heard_at: dict[Fork, float] = {}
        self._asked_at = self._shared_at = 0.0

    async def listen_to(self, worker: Fork, heard: Callable[[], None]) -> None:
        def on_heartbeat() -> None:
            heard()
            self._heard_at[worker] = time.monotonic()

        self._heard_at = {each: self._heard_at[each] for each in self._alive()}
        worker.on_heartbeat = on_heartbeat

    def wake(self, jobs: Mapping[Job, int]) -> bool:
        """Tells one worker. False if the jobs should go through Dramatiq, too or instead.

        If that worker dies before it looks, the sweep finds the work.
        """
        now, line = time.monotonic(), " ".join(job.key for job in jobs)
        is_busy = now - self._asked_at < _QUIET_SECONDS or max(jobs.values()) > _FEW_ITEMS
        self._asked_at = now
        is_told = any(worker.tell(line) for worker in self._alive())
        if is_busy and now - self._shared_at >= _SHARE_EVERY_SECONDS:
            self._shared_at = now
            return False
        return is_told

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
