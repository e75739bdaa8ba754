"""The socket between `serve` and each worker that it started.

The worker writes heartbeats. `serve` writes a line with the ids of webhooks that have deliveries.
Through Dramatiq, a worker would learn of them later, and both would need more CPU.
"""

import os
import socket
import time
from collections.abc import Callable, Collection
from contextlib import suppress

from gateway.base.children import end_with_parent
from gateway.base.forks import Fork

_ALIVE_SECONDS = 1.5


class OwnWorkers:
    """`serve`'s end."""

    def __init__(self) -> None:
        self._heard_at: dict[Fork, float] = {}

    async def listen_to(self, worker: Fork, heard: Callable[[], None]) -> None:
        def on_heartbeat() -> None:
            heard()
            self._heard_at[worker] = time.monotonic()

        self._heard_at = {each: self._heard_at[each] for each in self._alive()}
        worker.on_heartbeat = on_heartbeat

    def tell(self, webhook_ids: Collection[str]) -> bool:
        """Tells one worker, if any listens. Should it die now, the sweep finds the work."""
        return any(worker.tell(" ".join(webhook_ids)) for worker in self._alive())

    def _alive(self) -> list[Fork]:
        since = time.monotonic() - _ALIVE_SECONDS
        return [worker for worker, heard_at in self._heard_at.items() if heard_at > since]


class Parent:
    """The worker's end. The worker ends when the socket closes."""

    def __init__(self) -> None:
        # Called in another thread, with the webhook's id.
        self.on_delivery: Callable[[str], object] = lambda webhook_id: None
        self._socket = socket.socket(fileno=os.dup(0))
        end_with_parent(on_line=self._hear)

    def ping(self) -> None:
        with suppress(OSError):
            self._socket.send(b".", socket.MSG_DONTWAIT)

    def _hear(self, line: str) -> None:
        with suppress(RuntimeError):  # The event loop has closed.
            for webhook_id in line.split():
                self.on_delivery(webhook_id)
