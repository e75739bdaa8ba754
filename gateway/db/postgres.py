"""PostgreSQL through asyncpg. An advisory lock makes writers take turns, as on SQLite."""

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import make_url
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from gateway.db.database import ENGINE_OPTIONS, Database
from gateway.db.transaction import Transaction
from gateway.errors import StartupError
from gateway.keys import Keys
from gateway.settings import Settings

T = TypeVar("T")

_WRITER_LOCK = 0x7761_6761_7465
# Connection, login, missing database, resources, shutdown, system, and a read-only standby.
_OUTAGE_STATES = ("08", "28", "3D", "53", "57", "58", "25006", "25P03")
# A plan made while a table was small is kept, and would go on reading all of it as it grows. The
# cost that this puts on the scans that remain would set off the JIT compiler.
_BY_INDEX = {"enable_seqscan": "off", "jit": "off"}


class PostgresDatabase(Database):
    def __init__(self, settings: Settings, keys: Keys, url: str) -> None:
        super().__init__(settings, keys)
        self._readers = _engine(url, pool_size=4, isolation_level="AUTOCOMMIT")
        self._writer = _engine(url, pool_size=1, isolation_level="READ COMMITTED", **_BY_INDEX)

    async def _commit(self, run: Callable[[Transaction], T], flush: bool) -> T:
        take_turn = f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})"
        if not flush:
            take_turn += ", set_config('synchronous_commit', 'off', true)"
        async with self._writer.begin() as connection:
            await connection.exec_driver_sql(take_turn)
            return await connection.run_sync(
                lambda sync: run(Transaction(sync, self.settings, self.keys))
            )

    def _is_outage(self, error: Exception) -> bool:
        state = getattr(getattr(error, "orig", error), "sqlstate", None) or ""
        return (
            isinstance(error, OSError | PoolTimeout)
            or getattr(error, "connection_invalidated", False)
            or state.startswith(_OUTAGE_STATES)
        )

    async def aclose(self) -> None:
        await super().aclose()
        await self._writer.dispose()


def _engine(url: str, *, pool_size: int, isolation_level: str, **settings: str) -> AsyncEngine:
    try:
        import asyncpg
    except ImportError:
        raise StartupError(
            "GATEWAY_DATABASE_URL names PostgreSQL, which needs asyncpg. "
            'Install the gateway with its "postgres" extra.'
        ) from None
    # asyncpg reads the URL itself, so that libpq's options, such as sslmode, work as people know.
    dsn = make_url(url).set(drivername="postgresql").render_as_string(hide_password=False)
    # A frozen process must not keep the writers' turn for ever.
    session = {"idle_in_transaction_session_timeout": "10s", "application_name": "wa-gateway"}
    return create_async_engine(
        "postgresql+asyncpg://",
        async_creator=lambda: asyncpg.connect(dsn, timeout=5, server_settings=session | settings),
        pool_size=pool_size,
        max_overflow=0,
        isolation_level=isolation_level,
        **ENGINE_OPTIONS,
    )
