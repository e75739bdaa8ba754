"""What SQLite's writer does around a transaction."""

import asyncio
import gc
from contextlib import aclosing

from sqlalchemy import text

from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.db import sqlite
from gateway.db.sqlite import SqliteDatabase


def opened(folder):
    return aclosing(SqliteDatabase(parse_settings({}), Keys("key"), folder / "db"))


def sql(statement):
    return lambda tx: (result := tx.execute(text(statement))).returns_rows and result.scalar()


def test_a_write_is_flushed_whatever_came_before_it(tmp_path):
    async def levels():
        async with opened(tmp_path) as db:
            writes = (db.write, db.write_unflushed, db.write_unflushed, db.write, db.write)
            return [await write(sql("PRAGMA synchronous")) for write in writes]

    assert asyncio.run(levels()) == [2, 1, 1, 2, 2]


def test_the_log_stays_short_when_no_write_is_flushed(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "_CHECKPOINT_PAGES", 10)
    monkeypatch.setattr(sqlite, "_IN_A_ROW_SECONDS", 0)

    async def fill():
        async with opened(tmp_path) as db:
            await db.write(sql("CREATE TABLE files (content)"))
            for _ in range(100):
                await db.write_unflushed(sql("INSERT INTO files VALUES (zeroblob(50000))"))
            return (tmp_path / "db-wal").stat().st_size

    assert asyncio.run(fill()) < 1_000_000


def test_a_write_that_fails_after_its_caller_left_logs_no_traceback(tmp_path, caplog):
    async def leave():
        async with opened(tmp_path) as db:
            ahead = asyncio.create_task(db.write(sql("CREATE TABLE files (content)")))
            caller = asyncio.create_task(db.write(sql("SELECT * FROM nowhere")))
            await asyncio.sleep(0)
            caller.cancel()
            await ahead

    asyncio.run(leave())
    gc.collect()
    assert not caplog.records
