"""Ends connections to PostgreSQL that have gone silent, as after a fail-over or a lost NAT entry.

A time limit cannot tell silence from a long statement. So when a connection has been in use for a
while, a second one asks the server what the first is doing.
"""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import asyncpg
import structlog
from sqlalchemy import event
from sqlalchemy.exc import DisconnectionError
from sqlalchemy.ext.asyncio import AsyncEngine

from gateway.base.tasks import Tasks
from gateway.db.database import FAIL_FAST_SECONDS

log = structlog.get_logger()

_CHECK_SECONDS = 5
_CONNECT_SECONDS = 4
# A server that has no room for one more connection cannot be asked, but it is there.
_MOST_CHECKS_WITHOUT_ROOM = 8
_SESSION = {
    "application_name": "wa-gateway",
    # So that the server, too, drops the connections that we gave up.
    "tcp_keepalives_idle": "30",
    "tcp_keepalives_interval": "10",
}
_IS_WORKING = """
    SELECT wait_event_type IS DISTINCT FROM 'Client'
        OR state_change BETWEEN now() - interval '4 seconds' AND clock_timestamp()
    FROM pg_stat_activity WHERE pid = $1
"""
# The server's own time-out misses a session that went silent in the middle of a statement.
_END_SILENT_BLOCKERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE pid = ANY(pg_blocking_pids($1)) AND application_name = 'wa-gateway'
        AND usename = current_user AND wait_event_type = 'Client'
        AND state_change < now() - interval '10 seconds'
"""


class Watchdog:
    """Opens the connections of engines, and watches them. A quick use costs no round trip."""

    def __init__(self, dsn: str) -> None:
        self._dsn = dsn
        self._idle: set[Any] = set()
        self._in_use: dict[Any, asyncio.TimerHandle] = {}
        self._timed_out_at = -FAIL_FAST_SECONDS
        self._checks = Tasks()

    def watch(self, engine: AsyncEngine) -> None:
        event.listen(engine.sync_engine, "checkout", self._on_checkout)
        event.listen(engine.sync_engine, "checkin", self._on_checkin)

    async def connect(self, settings: Mapping[str, str]) -> Any:
        connection = await self._open(settings)
        self._check_later(connection)
        return connection

    def drop_idle(self) -> None:
        """What broke one connection has probably broken these too."""
        while self._idle:
            self._idle.pop().terminate()

    async def aclose(self) -> None:
        """Unlike a pool's own closing, this does not wait for the server."""
        self.drop_idle()
        await self._checks.stop()

    async def _open(self, settings: Mapping[str, str]) -> Any:
        if time.monotonic() - self._timed_out_at > FAIL_FAST_SECONDS:
            try:
                return await asyncpg.connect(
                    self._dsn, timeout=_CONNECT_SECONDS, server_settings={**_SESSION, **settings}
                )
            except TimeoutError:
                self._timed_out_at = time.monotonic()
        raise TimeoutError(f"no answer in {_CONNECT_SECONDS} s")

    def _on_checkout(self, adapted: Any, *_: object) -> None:
        connection = adapted.driver_connection
        self._idle.discard(connection)
        if connection.is_closed():
            raise DisconnectionError  # The pool then opens another.
        self._check_later(connection)

    def _on_checkin(self, adapted: Any, *_: object) -> None:
        if adapted and (timer := self._in_use.pop(adapted.driver_connection, None)):
            timer.cancel()
            self._idle.add(adapted.driver_connection)

    def _check_later(self, connection: Any, without_room: int = 0) -> None:
        if earlier := self._in_use.get(connection):
            earlier.cancel()
        check = partial(self._check, connection, without_room)
        self._in_use[connection] = asyncio.get_running_loop().call_later(
            _CHECK_SECONDS, lambda: self._checks.start(check())
        )

    async def _check(self, connection: Any, without_room: int) -> None:
        this_use, working = self._in_use.get(connection), False
        try:
            working = not connection.is_closed() and await self._is_working(connection)
        except asyncpg.TooManyConnectionsError:
            without_room += 1
            working = without_room <= _MOST_CHECKS_WITHOUT_ROOM
        except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
            log.warning("database could not be checked", cause=str(error) or "no answer")
        if this_use is None or self._in_use.get(connection) is not this_use:
            return
        if working:
            self._check_later(connection, without_room)
            return
        del self._in_use[connection]
        if not connection.is_closed():
            log.warning("database connection is silent, closing it")
            self.drop_idle()
            connection.terminate()

    async def _is_working(self, connection: Any) -> bool:
        pid, second = connection.get_server_pid(), await self._open({})
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await second.execute(_END_SILENT_BLOCKERS, pid)
                return bool(await second.fetchval(_IS_WORKING, pid))
        finally:
            second.terminate()
