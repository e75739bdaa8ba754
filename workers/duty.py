"""What a worker does. The work itself is in SQL; a job or a sweep only says where to look."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import Protocol

from gateway import clock
from gateway.db.transaction import Transaction
from gateway.runtime import Runtime
from gateway.tasks import Tasks

SWEEP_SECONDS = 1
DRAIN_SECONDS = 5


class Duty(Protocol):
    # The name of its Dramatiq actor.
    actor: str

    def wake(self, key: str) -> None:
        """Looks at `key` soon. Harmless when there is nothing to do."""

    def due(self, tx: Transaction) -> Iterable[tuple[str, int]]:
        """For the sweep: keys with the time at which each next needs a look. Only reads."""

    async def aclose(self) -> None:
        """Takes no more work, and gives what is under way a few seconds to finish."""


class Alarms:
    """Wakes each key at the earliest time set for it, if that comes before the sweep after next."""

    def __init__(self, wake: Callable[[str], None]) -> None:
        self._wake = wake
        self._set: dict[str, tuple[int, asyncio.TimerHandle]] = {}

    def set(self, key: str, moment: int) -> None:
        seconds = (moment - clock.steady()) / clock.SECOND
        if seconds <= 0:
            self._wake(key)
        elif seconds <= 2 * SWEEP_SECONDS:
            if earlier := self._set.get(key):
                if earlier[0] <= moment:
                    return
                earlier[1].cancel()
            # The loop's clock is coarse; a millisecond early would find nothing due.
            timer = asyncio.get_running_loop().call_later(seconds + 0.002, self._ring, key)
            self._set[key] = moment, timer

    def _ring(self, key: str) -> None:
        del self._set[key]
        self._wake(key)


class JobPool:
    """A duty that runs `work` for each key, some keys at once and one run at a time for a key.

    `work` leases what it does in SQL, since another worker may be woken for the same key. It may
    return the time at which the key needs its next look.
    """

    def __init__(
        self,
        runtime: Runtime,
        actor: str,
        *,
        due: Callable[[Transaction], Iterable[tuple[str, int]]],
        work: Callable[[Runtime, str], Awaitable[int | None]],
        at_once: int,
    ) -> None:
        self.actor = actor
        self._runtime, self._due, self._work, self._at_once = runtime, due, work, at_once
        self._waiting: dict[str, None] = {}
        self._running: set[str] = set()
        self._alarms, self._tasks = Alarms(self.wake), Tasks()

    def wake(self, key: str) -> None:
        self._waiting[key] = None
        self._start_waiting()

    def due(self, tx: Transaction) -> Iterable[tuple[str, int]]:
        return self._due(tx)

    async def aclose(self) -> None:
        self._at_once = 0
        await self._tasks.stop(DRAIN_SECONDS)

    def _start_waiting(self) -> None:
        while len(self._running) < self._at_once:
            key = next((key for key in self._waiting if key not in self._running), None)
            if key is None:
                return
            del self._waiting[key]
            self._running.add(key)
            self._tasks.start(self._run(key))

    async def _run(self, key: str) -> None:
        try:
            if next_look := await self._work(self._runtime, key):
                self._alarms.set(key, next_look)
        finally:
            self._running.discard(key)
            self._start_waiting()
