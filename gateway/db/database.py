"""Runs storage functions in transactions.

There is one writer at a time, across all processes and on both databases. So a storage function
can read, decide and write without a race, and ids made inside it are in commit order.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import msgspec
import structlog
from sqlalchemy import Connection
from sqlalchemy.ext.asyncio import AsyncEngine

from gateway.base.errors import Unavailable
from gateway.base.keys import Keys
from gateway.base.occasional import OccasionalLog
from gateway.base.settings import Settings
from gateway.db.transaction import Transaction

log = structlog.get_logger()

P = ParamSpec("P")
T = TypeVar("T")
Work = Callable[Concatenate[Transaction, P], T]

# PostgreSQL's code. It is here for the modules that must load without its driver.
LOCK_TIMED_OUT = "55P03"
# For this long after a time-out, calls fail at once, so that queued ones do not each wait again.
FAIL_FAST_SECONDS = 0.5
ENGINE_OPTIONS: dict[str, Any] = {
    # Errors are logged, and parameters hold message bodies and secrets.
    "hide_parameters": True,
    "json_serializer": lambda value: msgspec.json.encode(value).decode(),
    "json_deserializer": msgspec.json.decode,
}


def sql_state(error: BaseException | None) -> str:
    return getattr(getattr(error, "orig", error), "sqlstate", None) or ""


def _uncancelled(work: Coroutine[Any, Any, T]) -> Awaitable[T]:
    """If the caller has left, nobody needs its error, and asyncio would log a traceback."""
    task = asyncio.create_task(work)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
    return asyncio.shield(task)


class Database(ABC):
    """Every call raises Unavailable when the database is down or the disk is full."""

    _readers: AsyncEngine

    def __init__(self, settings: Settings, keys: Keys) -> None:
        self.settings, self.keys = settings, keys
        self.before_commit: list[Callable[[Transaction], None]] = []
        self.after_commit: list[Callable[[Transaction], None]] = []
        self.load_subscribers: Callable[[], Sequence[Any]] = tuple
        self._write_lock, self.throttled_turn = asyncio.Lock(), asyncio.Lock()
        self._log_outage = OccasionalLog(log.error)

    @cached_property
    def subscribers(self) -> Sequence[Any]:
        """Handed to each write. A command that only reads never loads them."""
        return self.load_subscribers()

    async def read(self, work: Work[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Each statement sees what was committed before it. Never waits for a writer."""

        def run(connection: Connection) -> T:
            tx = Transaction(connection, self.settings, self.keys)
            tx.is_outage = self._is_outage
            return work(tx, *args, **kwargs)

        async def connect_and_run() -> T:
            with self._reporting_outage():
                async with self._readers.connect() as connection:
                    return await connection.run_sync(run)

        # A cancelled statement would cost the pool its connection.
        return await _uncancelled(connect_and_run())

    async def write(self, work: Work[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Returns once the commit is flushed to disk. An exception in `work` rolls it back.

        `work` holds up every other writer, and on SQLite this process too: keep it to a few
        milliseconds. It is finished even if the caller is cancelled.
        """
        return await _uncancelled(self._write(lambda tx: work(tx, *args, **kwargs), True))

    async def write_unflushed(self, work: Work[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Like `write`, for what may be done again: it survives a crash, but not a power cut."""
        return await _uncancelled(self._write(lambda tx: work(tx, *args, **kwargs), False))

    async def aclose(self) -> None:
        async with self._write_lock:
            await self._readers.dispose()

    async def _write(self, work: Callable[[Transaction], T], flush: bool) -> T:
        subscribers = self.subscribers

        def run(tx: Transaction) -> tuple[Transaction, T]:
            tx.is_outage, tx.subscribers = self._is_outage, subscribers
            result = work(tx)
            for listener in self.before_commit:
                listener(tx)
            return tx, result

        async with self._write_lock:
            with self._reporting_outage():
                tx, result = await self._commit(run, flush)
        for listener in self.after_commit:
            listener(tx)
        return result

    @contextmanager
    def _reporting_outage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._is_outage(error):
                raise
            if damaged := self._damage_in(error):
                raise damaged from error
            self._log_outage("database unavailable", cause=str(getattr(error, "orig", error)))
            raise Unavailable(
                "STORAGE_UNAVAILABLE",
                "The database is unreachable or its disk is full. Try again shortly.",
            ) from error

    def _damage_in(self, error: Exception) -> Unavailable | None:
        return None

    @abstractmethod
    async def _commit(self, run: Callable[[Transaction], T], flush: bool) -> T:
        """Runs one transaction, as the only writer."""

    @abstractmethod
    def _is_outage(self, error: Exception) -> bool: ...
