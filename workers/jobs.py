"""What every kind of job shares. The work is in SQL; a job or a sweep only says where to look."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import structlog

from gateway.base import clock
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks, every
from gateway.core.jobs import failed_items
from gateway.core.jobs.batches import write_throttled
from gateway.core.jobs.leases import RENEW_SECONDS
from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction

log = structlog.get_logger()

SWEEP_SECONDS = 1
DRAIN_SECONDS = 5
_TRIES_BEFORE_SET_ASIDE = 3
_SET_ASIDE_SECONDS = 60
_BETWEEN_BATCHES = 10
_SWEEP = "sweep"

Claim = TypeVar("Claim")
# Keys, with the time at which each next needs a look.
Due = Callable[[Transaction], Iterable[tuple[str, int]]]


class JobKind(Protocol):
    # The name of its Dramatiq actor, and its name in `doctor` and the metrics.
    actor: str

    def wake(self, key: str) -> None:
        """Looks at `key` soon. Harmless when there is nothing to do."""

    def due(self, tx: Transaction) -> Iterable[tuple[str, int]]:
        """For the sweep: keys with the time at which each next needs a look. Only reads."""

    async def aclose(self) -> None:
        """Takes no more work, and gives what is under way a few seconds to finish."""


class Timers:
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
            timer = asyncio.get_running_loop().call_later(seconds + 0.002, self._fire, key)
            self._set[key] = moment, timer

    def _fire(self, key: str) -> None:
        del self._set[key]
        self._wake(key)


class _Failures(NamedTuple):
    times: int = 0
    # On the monotonic clock.
    retry_at: float = 0


class JobPool:
    """Runs `work` for each key, some keys at once and one run at a time for a key.

    `work` leases what it does in SQL, since another worker may be woken for the same key. It may
    return the time at which the key needs its next look.

    Keys like `owner/item` share the pool fairly: a free place goes to the owner with the fewest
    runs, none has more than `per_owner`, and one that has none need not wait for a place.

    With `keys_are_items`, a key that keeps failing is set aside and tried again rarely. Otherwise
    it stands for a whole queue, and the job counts as stalled. `patience` is the seconds for which
    a healthy run may go without a commit.
    """

    def __init__(
        self,
        runtime: Runtime,
        actor: str,
        *,
        due: Due,
        work: Callable[[Runtime, str], Awaitable[int | None]],
        at_once: int = 1,
        per_owner: int | None = None,
        keys_are_items: bool = False,
        patience: float = 0,
    ) -> None:
        self.actor = actor
        self._runtime, self._due, self._work = runtime, due, work
        self._at_once, self._per_owner = at_once, per_owner or at_once
        self._keys_are_items, self._patience = keys_are_items, patience
        # Both by owner.
        self._waiting: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._running: defaultdict[str, set[str]] = defaultdict(set)
        self._failures: dict[str, _Failures] = {}
        self._timers, self._tasks = Timers(self.wake), Tasks()

    def wake(self, key: str) -> None:
        if self._failures.get(key, _Failures()).retry_at <= time.monotonic():
            self._waiting[_owner(key)][key] = None
            self._start_waiting()

    def due(self, tx: Transaction) -> Iterable[tuple[str, int]]:
        return self._due(tx)

    async def aclose(self) -> None:
        self._per_owner = 0
        await self._tasks.stop(DRAIN_SECONDS)

    def _start_waiting(self) -> None:
        while key := self._next():
            owner = _owner(key)
            del self._waiting[owner][key]
            if not self._waiting[owner]:
                del self._waiting[owner]
            self._running[owner].add(key)
            self._tasks.start(self._run(key))

    def _next(self) -> str | None:
        is_full = sum(map(len, self._running.values())) >= self._at_once
        for owner in sorted(self._waiting, key=lambda owner: len(self._running[owner])):
            running = self._running[owner]
            if len(running) >= self._per_owner or (is_full and running):
                return None
            if key := next((key for key in self._waiting[owner] if key not in running), None):
                return key
        return None

    async def _run(self, key: str) -> None:
        try:
            # Without the database nothing can be recorded. The sweep comes back to it.
            with suppress(Unavailable):
                await self._try(key)
        finally:
            self._running[_owner(key)].discard(key)
            self._start_waiting()

    async def _try(self, key: str) -> None:
        runtime = self._runtime
        try:
            async with runtime.progress.run(self.actor, key, self._patience):
                next_look = await self._work(runtime, key)
        except Unavailable:
            raise
        except Exception as error:
            await self._failed(key, error)
            return
        if next_look:
            self._timers.set(key, next_look)
        if self._failures.pop(key, None) and self._keys_are_items:
            await runtime.db.write_unflushed(failed_items.forget, self.actor, key)

    async def _failed(self, key: str, error: Exception) -> None:
        times = self._failures.get(key, _Failures()).times + 1
        self._failures[key] = _Failures(times, time.monotonic() + min(times, 5))
        if times < _TRIES_BEFORE_SET_ASIDE or not self._keys_are_items:
            log.error("job failed, restarting", job=self.actor, key=key, exc_info=error)
            return
        await self._runtime.db.write_unflushed(failed_items.note, self.actor, key, error)
        self._failures[key] = _Failures(times, time.monotonic() + _SET_ASIDE_SECONDS)
        self._runtime.progress.forget(self.actor, key)


def batch_job(
    actor: str, due: Due, batch: Callable[[Transaction, str], bool], *, throttled: bool = False
) -> Callable[[Runtime], JobPool]:
    """Long work, with room for other writers between batches. `batch` says if more is left."""

    async def work(runtime: Runtime, key: str) -> int | None:
        if throttled:
            return clock.steady() if await write_throttled(runtime.db, batch, key) else None
        has_more = await runtime.db.write_unflushed(batch, key)
        return clock.steady() + _BETWEEN_BATCHES if has_more else None

    return partial(JobPool, actor=actor, due=due, work=work, keys_are_items=True)


async def run_leased(
    runtime: Runtime,
    claim: Claim,
    attempt: Callable[[Runtime, Claim], Awaitable[int | None]],
    record_crash: Callable[[Transaction, Claim, Exception], int | None],
    renew: Callable[[Transaction, Claim], object] | None = None,
) -> int | None:
    """One attempt at a leased item. Both `attempt` and `record_crash` may give its next due time.

    `attempt` records the outcomes that it expects. After an outage nothing is recorded: the lease
    ends, and the item is due again.
    """
    renewal = Tasks()
    if renew:
        write = partial(runtime.db.write_unflushed, renew, claim)
        renewal.start(every(RENEW_SECONDS, "lease renewal", write))
    try:
        return await attempt(runtime, claim)
    except Unavailable:
        raise
    except Exception as error:
        return await runtime.db.write(record_crash, claim, error)
    finally:
        await renewal.stop()


class Sweep:
    """Finds what no job told of: retries that fall due, ended leases, and jobs that Redis lost."""

    def __init__(self, runtime: Runtime, kinds: list[JobKind]) -> None:
        self._runtime = runtime
        self._timers = {kind: Timers(kind.wake) for kind in kinds}

    async def run(self) -> None:
        await self._runtime.progress.until_done(_SWEEP, "", self._sweep)

    async def _sweep(self) -> None:
        """A kind of job whose work cannot be found stalls alone."""
        progress = self._runtime.progress
        for kind, found in (await self._runtime.db.read(self._due)).items():
            if found is None:
                progress.failed(kind.actor, _SWEEP)
                continue
            progress.forget(kind.actor, _SWEEP)
            for key, moment in found:
                self._timers[kind].set(key, moment)

    def _due(self, tx: Transaction) -> dict[JobKind, list[tuple[str, int]] | None]:
        found: dict[JobKind, list[tuple[str, int]] | None] = dict.fromkeys(self._timers)
        for kind in found:
            try:
                found[kind] = [(key, int(moment)) for key, moment in kind.due(tx)]
            except Exception as error:
                if tx.is_outage(error):
                    raise
                log.exception("cannot look for work", job=kind.actor)
        return found


def _owner(key: str) -> str:
    return key.rpartition("/")[0]
