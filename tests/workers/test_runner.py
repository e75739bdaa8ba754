"""Limits, failures and the sweep, with a virtual clock and a list in place of Dramatiq."""

import asyncio
from collections import Counter
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from gateway.base import clock
from gateway.core.jobs import failed_items
from gateway.core.jobs.progress import Progress
from gateway.db.tables.stats import totals
from gateway.db.transaction import Job
from tests.support.memory import STEADY, Memory
from workers import jobs, sweep
from workers.jobs import Kind, Runner


class Worker(Memory):
    """Stands in for the database, the publisher and Redis."""

    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.kinds, self.sent, self.elsewhere, self.after_commit = {}, [], [], []
        self.broker, self.while_down = SimpleNamespace(is_down=False), None
        for module in (jobs, sweep):
            monkeypatch.setattr(module, "KINDS", self.kinds)
        monkeypatch.setattr(sweep, "broker", self.broker)
        shared = {"bus": SimpleNamespace(redis=self), "namespace": "test"}
        self.runtime = SimpleNamespace(db=self, progress=Progress(self, "node"), **shared)

    async def read(self, work, *arguments):
        return work(self.tx, *arguments)

    write_unflushed = read

    async def zadd(self, *_):
        pass

    zremrangebyscore = zadd

    async def zrangebyscore(self, *_):
        return self.elsewhere

    def send(self, job, due_at=0):
        if self.broker.is_down:
            self.while_down(due_at)
        else:
            self.sent.append((job.key, self.elapsed, due_at and due_at - STEADY))

    def forget_delayed(self):
        pass

    def runner(self, work, due=list, **options):
        self.kinds["job"] = Kind(work, due, **options)
        return Runner(self.runtime, self.send, lambda running: None)

    def sweep(self, seconds, work, due, meanwhile=None):
        async def run():
            runner = self.runner(work, due)
            for at, action in (meanwhile or {}).items():
                asyncio.get_running_loop().call_later(at, action)
            sweeping = sweep.Sweep(self.runtime, self, runner, runner.take_active)
            await asyncio.wait([asyncio.create_task(sweeping.run())], timeout=seconds)

        self.run(run())
        return self.tx.scalar(select(totals.c.amount).filter_by(name="overdue")) or 0


@pytest.fixture
def worker(monkeypatch):
    with Worker.opened(monkeypatch) as worker:
        yield worker


def test_keys_share_the_limits_and_a_job_that_ends_sends_the_next(worker):
    started = Counter()

    async def work(runtime, key):
        started[key] += 1
        await asyncio.sleep(1)

    async def run():
        runner = worker.runner(work, per_key=3, at_once=4)
        for key in "aaaaabbbccc":
            runner.start(Job("job", key))
        await asyncio.sleep(2)

    worker.run(run())
    assert started == {"a": 3, "b": 1, "c": 1}
    offered_again, after_a_run = (
        {(key, *times) for key in "abc"} for times in ((0, 500), (1000, 0))
    )
    assert set(worker.sent) == offered_again | after_a_run


def test_a_busy_key_gives_up_places_to_a_new_one(worker):
    async def run():
        runner = worker.runner(lambda *_: asyncio.sleep(1), per_key=4, at_once=4)
        return [bool(runner.start(Job("job", key))) for key in "aabab"]

    assert worker.run(run()) == [True, True, True, False, True]


def test_a_key_that_keeps_failing_is_set_aside_until_it_works(worker):
    async def work(runtime, key):
        assert worker.elapsed > 10 * clock.SECOND

    async def run():
        runner = worker.runner(work, sets_aside=True)
        for seconds in (1, 2, 30):
            await runner.start(Job("job", "bad"))
            assert runner.start(Job("job", "bad")) is None
            await asyncio.sleep(seconds)
        assert failed_items.count_by_job(worker.tx) == {"job": 1}
        await runner.start(Job("job", "bad"))

    worker.run(run())
    assert [due_at for *_, due_at in worker.sent] == [1000, 3000]
    assert failed_items.count_by_job(worker.tx) == {}


def test_the_start_sends_a_message_for_each_key_and_a_lost_one_is_replaced(worker):
    overdue = worker.sweep(7.5, None, lambda tx: [("lost", STEADY + 3500)])
    assert (worker.sent, overdue) == ([("lost", 0, 3500), ("lost", 6000, 0)], 1)


def test_a_backlog_that_another_worker_is_busy_with_is_not_overdue(worker):
    worker.elsewhere = [b"job backlog"]
    assert worker.sweep(9, None, lambda tx: [("backlog", 0)]) == 0


def test_while_redis_is_down_the_sweep_runs_jobs_on_time(worker):
    times, ran = [STEADY + at for at in (1300, 1450, 9000)], []

    async def work(runtime, key):
        ran.append(worker.elapsed)
        del times[0]
        return times[0]

    worker.broker.is_down = True
    back = {4.5: lambda: setattr(worker.broker, "is_down", False)}
    assert worker.sweep(6, work, lambda tx: [("retry", times[0])], back) > 0
    assert ran == [1300, 1450]
    assert [due_at for *_, due_at in worker.sent] == [9000]


def test_a_step_of_the_wall_clock_sends_each_key_a_new_message(worker, monkeypatch):
    """The delayed ones that the workers hold would now come an hour late."""
    now = clock.now
    step = {2.5: lambda: monkeypatch.setattr(clock, "now", lambda: now() - clock.HOUR)}
    assert worker.sweep(6, None, lambda tx: [("retry", STEADY + 9000)], step) == 0
    assert worker.sent == [("retry", 0, 9000), ("retry", 3000, 9000)]


def test_a_message_with_a_key_that_cannot_work_is_not_repeated_for_ever(worker):
    async def work(runtime, key):
        raise KeyError(key)

    async def run():
        runner = worker.runner(work)
        await runner.start(Job("job", "unknown"))
        while worker.sent and worker.elapsed < clock.MINUTE:
            await asyncio.sleep((worker.sent.pop()[2] - worker.elapsed) / 1000)
            await runner.start(Job("job", "unknown"))

    worker.run(run())
    assert worker.elapsed == 3 * clock.SECOND
