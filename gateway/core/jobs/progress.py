"""Ready means moving: notices a job that has work and makes no progress, and restarts it.

A commit is progress. A job that waits for a receiver or a model renews its lease meanwhile, and one
that waits for an account or a rate limit looks again every few seconds, so none of these stalls.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import get_args

from sqlalchemy import delete, select

from gateway.base import tasks
from gateway.base.errors import Unavailable
from gateway.db import nodes
from gateway.db.database import Database
from gateway.db.tables.jobs import stalls
from gateway.db.transaction import Transaction

STALL_SECONDS: float = 20
# Failing work is tried again sooner than this, so after it the work must be gone.
_FORGET_SECONDS = 15


class Stalled(Exception):
    """A run was cancelled, because it made no progress."""


@dataclass
class _Run:
    moved_at: float
    has_moved: bool = False


@dataclass
class _Failing:
    since: float
    failed_at: float
    retry: _Run | None = None


_current: ContextVar[_Run | None] = ContextVar("run", default=None)


def moved() -> None:
    """Counts as progress for the run that calls it."""
    if run := _current.get():
        run.moved_at, run.has_moved = time.monotonic(), True


class Progress:
    """Of the jobs in one process. It goes by the monotonic clock, which is never stepped."""

    def __init__(self, db: Database, node_id: str) -> None:
        self._db, self._node_id = db, node_id
        self._failing: dict[tuple[str, str], _Failing] = {}
        self._reported: set[str] | None = None
        db.after_commit.append(lambda tx: moved())

    @asynccontextmanager
    async def run(self, job: str, key: str = "", patience: float = 0) -> AsyncIterator[None]:
        """Cancels the block, and raises Stalled, after STALL_SECONDS and `patience` at a stand."""
        run, limit = _Run(time.monotonic()), STALL_SECONDS + patience
        loop, deadline = asyncio.get_running_loop(), asyncio.timeout(None)
        timer: asyncio.TimerHandle

        def check(suspected: bool) -> None:
            nonlocal timer
            if (left := run.moved_at + limit - time.monotonic()) > 0:
                timer = loop.call_later(left, check, False)
            elif not suspected:  # The whole process may just have been paused.
                timer = loop.call_later(STALL_SECONDS / 4, check, True)
            else:
                deadline.reschedule(loop.time())

        if failing := self._failing.get((job, key)):
            failing.retry = run
        timer, token = loop.call_later(limit, check, False), _current.set(run)
        try:
            async with deadline:
                yield
        except Exception as error:
            self.failed(job, key, since=run.moved_at)
            if deadline.expired():
                raise Stalled(f"{job} made no progress for {limit:.0f} s") from error
            raise
        except asyncio.CancelledError:
            self.forget(job, key)
            raise
        else:
            self.forget(job, key)
        finally:
            timer.cancel()
            _current.reset(token)

    async def until_done(self, job: str, key: str, step: Callable[[], Awaitable[object]]) -> None:
        """Runs `step` again, with back-off, until it neither fails nor stalls."""

        async def watched() -> None:
            async with self.run(job, key):
                await step()

        await tasks.until_done(job, watched, key)

    def failed(self, job: str, key: str, since: float | None = None) -> None:
        now = time.monotonic()
        earlier = self._failing.get((job, key))
        self._failing[job, key] = _Failing(earlier.since if earlier else since or now, now)

    def forget(self, job: str, key: str) -> None:
        self._failing.pop((job, key), None)

    def stalled(self) -> set[str]:
        now = time.monotonic()
        self._failing = {
            key: failing
            for key, failing in self._failing.items()
            if failing.retry or now - failing.failed_at < _FORGET_SECONDS
        }
        return {
            job
            for (job, _), each in self._failing.items()
            if now - each.since > STALL_SECONDS and not (each.retry and each.retry.has_moved)
        }

    async def report(self) -> None:
        """Tells the other processes, if it has changed. Call it after each heartbeat."""
        if (jobs := self.stalled()) != self._reported:
            with suppress(Unavailable):
                await self._db.write_unflushed(_save, self._node_id, jobs)
                self._reported = jobs


def stalled_jobs(tx: Transaction) -> list[str]:
    """In any living process."""
    living = [node for role in get_args(nodes.Role) for node in tx.scalars(nodes.living(tx, role))]
    return sorted(set(tx.scalars(select(stalls.c.job).where(stalls.c.node_id.in_(living)))))


def _save(tx: Transaction, node_id: str, jobs: set[str]) -> None:
    tx.execute(delete(stalls).filter_by(node_id=node_id))
    tx.insert(stalls, [{"node_id": node_id, "job": job} for job in jobs])
