"""Background tasks that outlive their errors and end with their owner."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import structlog

from gateway.base.children import Backoff
from gateway.base.errors import Unavailable

log = structlog.get_logger()

_LARGE_BATCH = 8
_SECONDS_AN_ITEM, _LONGEST_GATHERING = 0.001, 0.08


class Tasks:
    """Holds running tasks, and logs those that fail."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    async def wait(self, seconds: float) -> None:
        """Until all have finished, or for that long."""
        if self._running and seconds:
            await asyncio.wait(self._running, timeout=seconds)

    async def stop(self, grace_seconds: float = 0) -> None:
        """Lets them finish for up to the grace, then cancels them and waits for that."""
        await self.wait(grace_seconds)
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("background task failed", exc_info=error)


async def until_done(name: str, work: Callable[[], Awaitable[object]], key: str = "") -> None:
    """Runs `work` again, with back-off, until it returns."""
    backoff = Backoff(longest=5)
    while True:
        try:
            await work()
        except Unavailable:
            pass  # The database has logged it.
        except Exception:
            log.exception("job failed, restarting", job=name, key=key)
        else:
            return
        await backoff.wait()


async def every(seconds: float, name: str, work: Callable[[], Awaitable[object]]) -> None:
    """Runs `work` now, and again `seconds` after each run."""
    while True:
        await until_done(name, work)
        await asyncio.sleep(seconds)


def gathering_seconds(just_handled: int) -> float:
    """A wait after a large batch, so that the next is larger and cheaper for each item."""
    if just_handled < _LARGE_BATCH:
        return 0
    return min(just_handled * _SECONDS_AN_ITEM, _LONGEST_GATHERING)
