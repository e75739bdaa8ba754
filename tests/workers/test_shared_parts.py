"""The shared parts, on a real database and with time shortened."""

import asyncio
import fcntl
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from gateway.base.errors import Unavailable
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.jobs import failed_items, progress
from gateway.db import file_lock, nodes
from gateway.db.facts import write_fact
from gateway.db.schema import whole_schema
from gateway.db.sqlite import SqliteDatabase
from gateway.db.tables.system import facts


@pytest.fixture
def run(tmp_path):
    async def with_runtime(test):
        db = SqliteDatabase(parse_settings({}), Keys("secret"), tmp_path / "db")
        await db.write(lambda tx: whole_schema().create_all(tx.connection))
        await db.write(nodes.beat, "node", "worker")
        try:
            async with asyncio.timeout(30):
                await test(SimpleNamespace(db=db, progress=progress.Progress(db, "node")))
        finally:
            await db.aclose()

    return lambda test: asyncio.run(with_runtime(test))


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.005)


def test_a_bad_item_is_undone_and_the_rest_are_handled(run):
    def store(tx):
        def handle(names):
            for name in names:
                write_fact(tx, name, "item")
                assert name not in "cf"

        assert failed_items.handle_each(tx, "job", "abcdefg", handle, name=str) == ["c", "f"]
        assert tx.scalars(select(facts.c.name).filter_by(value="item")) == list("abdeg")
        assert failed_items.count_by_job(tx) == {"job": 2}

    run(lambda runtime: runtime.db.write(store))


def test_a_full_database_is_not_blamed_on_an_item(run):
    def store(tx):
        tx.connection.exec_driver_sql("PRAGMA max_page_count = 1")
        failed_items.handle_each(
            tx, "job", "a", lambda _: write_fact(tx, "a", "x" * 99_999), name=str
        )

    with pytest.raises(Unavailable):
        run(lambda runtime: runtime.db.write(store))


def test_a_run_that_hangs_is_reported_and_restarted(run, monkeypatch):
    monkeypatch.setattr(progress, "STALL_SECONDS", 0.2)

    async def test(runtime):
        mended = asyncio.Event()

        async def step():
            await (asyncio.sleep(0) if mended.is_set() else asyncio.Future())

        job = asyncio.create_task(runtime.progress.until_done("job", "", step))
        await until(runtime.progress.stalled)
        await runtime.progress.report()
        assert await runtime.db.read(progress.stalled_jobs) == ["job"]
        mended.set()
        await job
        await runtime.progress.report()
        assert await runtime.db.read(progress.stalled_jobs) == []

    run(test)


def test_a_slow_run_that_commits_is_left_alone(run, monkeypatch):
    monkeypatch.setattr(progress, "STALL_SECONDS", 0.5)

    async def test(runtime):
        async with runtime.progress.run("job"):
            for _ in range(50):
                await runtime.db.write_unflushed(lambda tx: None)
                await asyncio.sleep(0.02)
        assert not runtime.progress.stalled()

    run(test)


def test_the_wait_for_the_writers_lock_ends(run, tmp_path, monkeypatch):
    monkeypatch.setattr(file_lock, "WAIT_SECONDS", 0.05)

    async def test(runtime):
        with (tmp_path / "db-turn").open("ab") as other:
            fcntl.flock(other, fcntl.LOCK_EX)
            for _ in range(2):
                with pytest.raises(Unavailable):
                    await runtime.db.write(lambda tx: None)
        await asyncio.wait_for(write_again(runtime.db), 10)

    async def write_again(db):
        while True:
            try:
                return await db.write(lambda tx: None)
            except Unavailable:
                await asyncio.sleep(0.01)

    run(test)
