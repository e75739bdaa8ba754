"""Shows that a worker is alive: to everyone in SQL, and to the `serve` that started it."""

import asyncio
from collections.abc import Callable

from gateway.core.runtime import Runtime
from gateway.db import nodes

# A database that is away makes a write fail well before this, and a new worker would not help.
_WEDGED_SECONDS = 75


class Heartbeat:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._seconds_since_write = 0

    async def beat(self) -> None:
        runtime = self._runtime
        try:
            await runtime.db.write_unflushed(nodes.beat, runtime.node_id, "worker")
            await runtime.progress.report()
        finally:
            self._seconds_since_write = 0

    async def keep_telling(self, tell_parent: Callable[[], None]) -> None:
        """Falls silent, so as to be replaced, when writes neither succeed nor fail."""
        while True:
            if self._seconds_since_write < _WEDGED_SECONDS:
                tell_parent()
            self._seconds_since_write += 1
            await asyncio.sleep(1)
