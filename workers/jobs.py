"""What every actor shares: the event loop, limits for each key, and the next message.

A message holds only a key, such as an account's id. The work is in SQL, so a message that comes
twice does no harm, and the sweep replaces one that is lost.
"""

import asyncio
import functools
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import structlog

from gateway.base import clock
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks
from gateway.core.jobs import failed_items
from gateway.core.runtime import Runtime
from gateway.db.transaction import Job, Transaction

log = structlog.get_logger()

DRAIN_SECONDS = 5
_TRIES = 3
_OFFERED_AGAIN_AFTER = clock.SECOND // 2
_AFTER_SET_ASIDE = 30 * clock.SECOND

Work = Callable[[Runtime, str], Awaitable[int | None]]
Due = Callable[[Transaction], Iterable[tuple[str, int]]]


@dataclass(frozen=True)
class Kind:
    work: Work
    # For the sweep: each key that has work, with its due time. It only reads.
    due: Due
    # How many run at once in a worker: for one key, and in all. Any key may always run one.
    per_key: int = 1
    at_once: int = 1
    # Whether a key that keeps failing is one bad item. Otherwise the job counts as stalled.
    sets_aside: bool = False
    # The seconds for which a healthy run may go without a commit.
    patience: float = 0


# By the actor's name.
KINDS: dict[str, Kind] = {}


def job(due: Due, **options: Any) -> Callable[[Work], Callable[[str], None]]:
    """Makes `work(runtime, key)` the function of an actor. The options are those of `Kind`.

    `work` must be safe to run in two workers at once. It returns the steady time at which the key
    needs its next run, if any, and a message is sent for then.
    """

    def decorate(work: Work) -> Callable[[str], None]:
        KINDS[work.__name__] = Kind(work, due, **options)

        @functools.wraps(work)
        def run_on_loop(key: str) -> None:
            Runner.current.run_from_thread(Job(work.__name__, key))

        return run_on_loop

    return decorate


class Runner:
    """Runs a worker's jobs on its event loop. `on_running` hears how many are under way."""

    current: ClassVar["Runner"]

    def __init__(
        self, runtime: Runtime, send: Callable[[Job, int], None], on_running: Callable[[int], None]
    ) -> None:
        self._runtime, self._send, self._on_running = runtime, send, on_running
        self._loop, self._tasks, self._stopping = asyncio.get_running_loop(), Tasks(), False
        # By actor and key.
        self._running: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._turned_away: set[Job] = set()
        self._ran: set[Job] = set()
        # Failures in a row, and the time before which the job is not tried again.
        self._failures: dict[Job, tuple[int, int]] = {}
        Runner.current = self

    def run_from_thread(self, job: Job) -> None:
        """Returns when the job has ended, so that its message is acknowledged only then."""

        async def run() -> None:
            if task := self.start(job):
                await asyncio.wait([task])

        with suppress(CancelledError):
            if not self._stopping:
                asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    def start(self, job: Job) -> asyncio.Task[None] | None:
        """At a limit it starts nothing, and the next run of this key to end sends a new message."""
        if self._stopping or self._failures.get(job, (0, 0))[1] > clock.steady():
            return None
        kind, running = KINDS[job.actor], self._running[job.actor]
        if its := running[job.key]:
            share = min(kind.per_key, kind.at_once // len(running))
            if its >= share or running.total() >= kind.at_once:
                self._turned_away.add(job)
                if kind.per_key > 1:  # Another worker may have room.
                    self._send(job, clock.steady() + _OFFERED_AGAIN_AFTER)
                return None
        running[job.key] += 1
        self._on_running(sum(each.total() for each in self._running.values()))
        return self._tasks.start(self._run(kind, job))

    def take_active(self) -> set[Job]:
        """Those that have run since the last call, or still do."""
        ran, self._ran = self._ran, set()
        return ran | {Job(actor, key) for actor, keys in self._running.items() for key in keys}

    async def aclose(self) -> None:
        self._stopping = True
        await self._tasks.stop(DRAIN_SECONDS)

    async def _run(self, kind: Kind, job: Job) -> None:
        try:
            due_at = await self._try(kind, job)
        except Unavailable:  # The database has logged it.
            due_at = clock.steady() + clock.SECOND
            self._failures[job] = self._failures.get(job, (0, 0))[0], due_at
        finally:
            self._running[job.actor] -= Counter([job.key])
            self._ran.add(job)
        if job in self._turned_away and job not in self._failures:
            due_at = 0
        self._turned_away.discard(job)
        if due_at is not None:
            self._send(job, due_at)

    async def _try(self, kind: Kind, job: Job) -> int | None:
        runtime, times = self._runtime, self._failures.get(job, (0, 0))[0]
        try:
            async with runtime.progress.run(*job, kind.patience):
                due_at = await kind.work(runtime, job.key)
        except Unavailable:
            raise
        except Exception as error:
            times, wait = times + 1, min(times + 1, 5) * clock.SECOND
            if kind.sets_aside and times >= _TRIES:
                await runtime.db.write_unflushed(failed_items.note, *job, error)
                runtime.progress.forget(*job)
                wait = _AFTER_SET_ASIDE
            else:
                log.exception("job failed, restarting", job=job.actor, key=job.key)
            self._failures[job] = times, clock.steady() + wait
            # After a few tries only the sweep repeats it, so a key that SQL does not know ends.
            return clock.steady() + wait if times < _TRIES else None
        if self._failures.pop(job, None) and kind.sets_aside:
            await runtime.db.write_unflushed(failed_items.forget, *job)
        return due_at
