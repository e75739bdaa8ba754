"""PostgreSQL through asyncpg. An advisory lock is the write lock: one writer, as on SQLite."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from gateway.base.errors import StartupError
from gateway.base.keys import Keys
from gateway.base.postgres_url import parse_postgres_url
from gateway.base.settings import Settings
from gateway.db.combined import CombiningTransaction
from gateway.db.database import (
    ENGINE_OPTIONS,
    FAIL_FAST_SECONDS,
    LOCK_TIMED_OUT,
    Database,
    sql_state,
)
from gateway.db.transaction import Transaction

T = TypeVar("T")

_WRITE_LOCK = 0x7761_6761_7465
# Connection, login, missing database, resources, shutdown, system, and a read-only standby.
_OUTAGE_STATES: tuple[str, ...] = (
    "08",
    "28",
    "3D",
    "53",
    "57",
    "58",
    "25006",
    "25P03",
    LOCK_TIMED_OUT,
)
# A role without its rights, or without a schema, can do nothing until an admin acts.
_OUTAGE_STATES += ("42501", "3F000")
# A frozen process must not keep the write lock for ever, nor the others wait for ever.
_LIMITS = {"idle_in_transaction_session_timeout": "10s", "lock_timeout": "20s"}
_POOL_WAIT_SECONDS = 15
# A plan made while a table was small is kept, and would go on reading all of it as it grows. The
# cost that this puts on the scans that remain would set off the JIT compiler.
_BY_INDEX = {"enable_seqscan": "off", "jit": "off"}


class PostgresDatabase(Database):
    def __init__(self, settings: Settings, keys: Keys, url: str) -> None:
        super().__init__(settings, keys)
        if not find_spec("asyncpg"):
            raise StartupError(
                "GATEWAY_DATABASE_URL names PostgreSQL, which needs asyncpg. "
                'Install the gateway with its "postgres" extra.'
            )
        from gateway.db.postgres_connections import Connector, set_configs
        from gateway.db.watchdog import Watchdog

        self._connector = Connector(parse_postgres_url(url))
        self._watchdog = Watchdog(self._connector)
        self._pooled_settings = set_configs(_LIMITS | _BY_INDEX, local=True)
        self._readers = self._engine(4, "AUTOCOMMIT")
        self._writer = self._engine(1, "READ COMMITTED", **_BY_INDEX)
        self._locked_until = 0.0

    async def _commit(self, run: Callable[[Transaction], T], flush: bool) -> T:
        if time.monotonic() < self._locked_until:
            raise PoolTimeout("another session holds a lock")

        def run_combined(connection: Connection) -> T:
            tx = CombiningTransaction(connection, self.settings, self.keys)
            result = run(tx)
            tx.send_waiting()
            return result

        may_repeat = True
        while True:
            try:
                async with self._writer.begin() as connection:
                    await connection.exec_driver_sql(self._take_lock(flush))
                    may_repeat = False
                    return await connection.run_sync(run_combined)
            except DBAPIError as error:
                if sql_state(error) == LOCK_TIMED_OUT:
                    self._locked_until = time.monotonic() + FAIL_FAST_SECONDS
                # The connection had died in the pool, and nothing has run yet.
                if not (may_repeat and error.connection_invalidated):
                    raise
                may_repeat = False

    def _take_lock(self, flush: bool) -> str:
        """Behind a pooler, settings last for one transaction, so they travel with the lock."""
        calls = [*self._pooled_settings] if self._connector.is_pooled else []
        if not flush:
            calls.append("set_config('synchronous_commit', 'off', true)")
        return "SELECT " + ", ".join([*calls, f"pg_advisory_xact_lock({_WRITE_LOCK})"])

    def _is_outage(self, error: Exception) -> bool:
        if isinstance(error, OSError) or getattr(error, "connection_invalidated", False):
            self._watchdog.drop_idle()
            return True
        return isinstance(error, PoolTimeout) or sql_state(error).startswith(_OUTAGE_STATES)

    async def aclose(self) -> None:
        async with self._write_lock:
            await self._watchdog.aclose()
            await self._writer.dispose()
        await super().aclose()

    def _engine(self, pool_size: int, isolation_level: str, **settings: str) -> AsyncEngine:
        engine = create_async_engine(
            "postgresql+asyncpg://",
            async_creator=lambda: self._watchdog.connect(_LIMITS | settings),
            pool_size=pool_size,
            max_overflow=0,
            pool_timeout=_POOL_WAIT_SECONDS,
            isolation_level=isolation_level,
            **ENGINE_OPTIONS,
        )
        self._watchdog.watch(engine)
        return engine
