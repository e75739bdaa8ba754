"""Finds overdue work that no message will run: lost messages, ended leases, steps of the clock."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

import structlog

from gateway.base import clock
from gateway.base.bus import RedisFailures, Watch
from gateway.base.errors import Unavailable
from gateway.core.runtime import Runtime
from gateway.core.stats import counters
from gateway.db.transaction import Job, Transaction
from workers.broker import broker
from workers.jobs import KINDS, Runner
from workers.publisher import Publisher

log = structlog.get_logger()

_JOB = "sweep"
_EVERY, _SHORTEST_REST_SECONDS = clock.SECOND, 0.005
# Longer than a message takes, and than another worker takes to say that it runs the job.
_OVERDUE_AFTER = 1500
_ACTIVE_FOR = 2 * clock.SECOND


class Sweep:
    """`take_active` gives the jobs that have run in this worker since it was last called."""

    def __init__(
        self,
        runtime: Runtime,
        publisher: Publisher,
        runner: Runner,
        take_active: Callable[[], set[Job]],
    ) -> None:
        self._runtime, self._publisher = runtime, publisher
        self._runner, self._take_active = runner, take_active
        # The wall clock's skew when every job last got a message. Delayed ones follow that clock.
        # None at the start and after Redis was down, when no job can be assumed to have one.
        self._sent_at_skew: int | None = None
        # When each was first seen to be due and idle.
        self._idle_since: dict[Job, int] = {}
        self._next_look, self._changed = 0, Watch()
        self._failures = RedisFailures("sweep")
        publisher.while_down = self._look_by

    async def run(self) -> None:
        while True:
            self._next_look = clock.steady() + _EVERY
            await self._runtime.progress.until_done(_JOB, "", self._sweep)
            await asyncio.sleep(_SHORTEST_REST_SECONDS)
            while (left := self._next_look - clock.steady()) > 0:
                await self._changed.wait(left / clock.SECOND)

    def _look_by(self, moment: int) -> None:
        if moment < self._next_look:
            self._next_look = moment
            self._changed.fire()

    async def _sweep(self) -> None:
        jobs = await self._runtime.db.read(self._find)
        now, active = clock.steady(), self._take_active()
        due = {job for job, due_at in jobs.items() if due_at <= now}
        if broker.is_down:
            self._sent_at_skew = None
            self._look_by(min((at for at in jobs.values() if at > now), default=clock.LATEST))
            overdue = {job for job in due if self._runner.start(job)} - active
        elif self._sent_at_skew != clock.skew():
            self._sent_at_skew, self._idle_since, overdue = clock.skew(), {}, set()
            self._publisher.forget_delayed()
            for job, due_at in jobs.items():
                self._publisher.send(job, due_at)
        else:
            idle = await self._idle_everywhere(due - active, active)
            self._idle_since = {job: self._idle_since.get(job, now) for job in idle}
            overdue = {job for job in idle if now - self._idle_since[job] >= _OVERDUE_AFTER}
            for job in overdue:
                log.info("overdue job enqueued", job=job.actor)
                del self._idle_since[job]
                self._publisher.send(job)
        if overdue:
            amounts = Counter(counters.CounterKey(counters.OVERDUE, "", j.actor) for j in overdue)
            with suppress(Unavailable):
                await self._runtime.db.write_unflushed(counters.count, amounts)

    def _find(self, tx: Transaction) -> dict[Job, int]:
        """A kind of job whose work cannot be found stalls alone."""
        found: dict[Job, int] = {}
        progress = self._runtime.progress
        for actor, kind in KINDS.items():
            try:
                found |= {Job(actor, key): int(due_at) for key, due_at in kind.due(tx)}
                progress.forget(actor, _JOB)
            except Exception as error:
                if tx.is_outage(error):
                    raise
                log.exception("cannot look for work", job=actor)
                progress.failed(actor, _JOB)
        return found

    async def _idle_everywhere(self, idle_here: set[Job], active_here: set[Job]) -> set[Job]:
        """Workers share what they run, since a backlog that one is busy with is not lost."""
        redis, now = self._runtime.bus.redis, clock.steady()
        name = f"{self._runtime.namespace}:active"
        active: Sequence[object] = ()
        with self._failures:
            if active_here:
                await redis.zadd(name, {" ".join(job): now for job in active_here})
                await redis.zremrangebyscore(name, 0, now - _ACTIVE_FOR)
            if idle_here:
                active = await redis.zrangebyscore(name, now - _ACTIVE_FOR, "+inf")
        return {job for job in idle_here if " ".join(job).encode() not in active}
