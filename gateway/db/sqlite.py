"""SQLite: readers through aiosqlite, and one writer at a time, under a file lock."""

import asyncio
import itertools
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

from sqlalchemy import URL, create_engine, event
from sqlalchemy.ext.asyncio import create_async_engine

from gateway.base.errors import Unavailable
from gateway.base.keys import Keys
from gateway.base.settings import Settings
from gateway.db import damage
from gateway.db.database import ENGINE_OPTIONS, Database
from gateway.db.direct import DirectTransaction
from gateway.db.file_lock import FileLock, LockTimeout
from gateway.db.transaction import Transaction

T = TypeVar("T")

_OUTAGES = {
    *damage.CODES,
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
}
_WRITER_PRAGMAS = {
    "journal_mode": "WAL",
    "foreign_keys": "ON",
    "journal_size_limit": 64 << 20,
    # Only macOS needs it.
    "fullfsync": "ON",
}
_CHECKPOINT_PAGES = 4000
# Of commits that are not flushed, one in this many may start a checkpoint.
_CHECKPOINT_TURN = 8
_IN_A_ROW_SECONDS = 0.002


class SqliteDatabase(Database):
    """A write runs on the event loop; only waiting for the lock or the disk leaves it.

    In a thread, each row would give up the GIL and queue for it again behind the busy loop.
    """

    def __init__(self, settings: Settings, keys: Keys, path: Path) -> None:
        super().__init__(settings, keys)
        self._path = path
        options = ENGINE_OPTIONS | {"isolation_level": "AUTOCOMMIT", "pool_reset_on_return": None}
        self._readers = create_async_engine(
            URL.create("sqlite+aiosqlite", database=str(path)),
            pool_size=4,
            max_overflow=0,
            pool_use_lifo=True,
            **options,
        )
        event.listen(self._readers.sync_engine, "connect", _forbid_writes)
        self._engine = create_engine(URL.create("sqlite", database=str(path)), **options)
        self._thread = ThreadPoolExecutor(1, "sqlite-commit")
        self._lock = FileLock(path.with_name(path.name + "-turn"), self._thread)
        self._writer = self._engine.connect()
        self._driver = cast("sqlite3.Connection", self._writer.connection.driver_connection)
        self._pragmas: dict[str, object] = {}
        for pragma, value in _WRITER_PRAGMAS.items():
            self._set(pragma, value)
        self._turns = itertools.cycle(range(_CHECKPOINT_TURN))
        self._ended_at = 0.0

    async def _commit(self, run: Callable[[Transaction], T], flush: bool) -> T:
        # Back-to-back writes commit in the thread, which gives other processes time for the lock.
        is_in_a_row = time.monotonic() - self._ended_at < _IN_A_ROW_SECONDS
        in_thread = flush or is_in_a_row or next(self._turns) == 0
        self._set("synchronous", "FULL" if flush else "NORMAL")
        self._set("wal_autocheckpoint", _CHECKPOINT_PAGES if in_thread else 0)
        await self._lock.acquire()
        try:
            self._driver.execute("BEGIN IMMEDIATE")
            result = run(DirectTransaction(self._writer, self.settings, self.keys))
        except BaseException:
            self._end(commit=False)
            raise
        if in_thread:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._end, True)
        else:
            self._end(commit=True)
        self._ended_at = time.monotonic()
        return result

    def _set(self, pragma: str, value: object) -> None:
        if self._pragmas.get(pragma) != value:
            self._driver.execute(f"PRAGMA {pragma} = {value}")
            self._pragmas[pragma] = value

    def _end(self, commit: bool) -> None:
        try:
            if commit:
                self._driver.commit()
        finally:
            try:
                self._driver.rollback()
            finally:
                self._lock.release()

    def _is_outage(self, error: Exception) -> bool:
        return _code_of(error) in _OUTAGES or isinstance(error, LockTimeout)

    def _damage_in(self, error: Exception) -> Unavailable | None:
        is_damage = _code_of(error) in damage.CODES
        return damage.record(self._path, str(getattr(error, "orig", error))) if is_damage else None

    async def aclose(self) -> None:
        await super().aclose()
        self._writer.close()
        self._engine.dispose()
        self._thread.shutdown(wait=False)
        self._lock.close()


def _code_of(error: Exception) -> int:
    return getattr(getattr(error, "orig", error), "sqlite_errorcode", 0) & 0xFF


def _forbid_writes(connection: Any, _record: object) -> None:
    connection.cursor().execute("PRAGMA query_only = ON")
