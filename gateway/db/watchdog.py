"""Ends connections to PostgreSQL that have gone silent, as after a fail-over or a lost NAT entry.

A time limit cannot tell silence from a long statement. So when a connection has been in use for a
while, a second one asks the server what the first is doing. Behind a pooler, a connection
has no server process of its own, so a comment on each statement tells which one works for it.
"""

import asyncio
import secrets
from collections.abc import Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import asyncpg
import structlog
from sqlalchemy import Connection, event
from sqlalchemy.exc import DisconnectionError
from sqlalchemy.ext.asyncio import AsyncEngine

from gateway.base.tasks import Tasks
from gateway.db.postgres_connections import CONNECT_SECONDS, Connector, NoRoom

log = structlog.get_logger()

_CHECK_SECONDS = 5
# A server that has no room for one more connection cannot be asked, but it is there.
_MOST_CHECKS_WITHOUT_ROOM = 8
_MARK = "/* wa-gateway "
# Finds a connection's server processes by their id or, behind a pooler, by the comment.
_ITS_PROCESSES = "(pid = $1 OR starts_with(query, $2))"
_IS_WORKING = f"""
    SELECT bool_or(wait_event_type IS DISTINCT FROM 'Client'
        OR state_change BETWEEN now() - interval '4 seconds' AND clock_timestamp())
    FROM pg_stat_activity WHERE {_ITS_PROCESSES}
"""
# The server's own time-out misses a session that went silent in the middle of a statement.
_END_SILENT_BLOCKERS = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE {_ITS_PROCESSES})
        AND (application_name = $3 OR starts_with(query, '{_MARK}'))
        AND usename = current_user AND wait_event_type = 'Client'
        AND state_change < now() - interval '10 seconds'
"""


class Watchdog:
    """Opens the connections of engines, and watches them. A quick use costs no round trip."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._comments: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
        self._idle: set[Any] = set()
        self._in_use: dict[Any, asyncio.TimerHandle] = {}
        self._checks = Tasks()

    def watch(self, engine: AsyncEngine) -> None:
        event.listen(engine.sync_engine, "checkout", self._on_checkout)
        event.listen(engine.sync_engine, "checkin", self._on_checkin)
        event.listen(engine.sync_engine, "before_cursor_execute", self._on_statement, retval=True)

    async def connect(self, settings: Mapping[str, str]) -> Any:
        connection = await self._connector.open(settings)
        if self._connector.is_pooled:
            self._comments[connection] = f"{_MARK}{secrets.token_hex(8)} */ "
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

    def _on_statement(
        self, wrapper: Connection, _cursor: object, statement: str, parameters: Any, *_: object
    ) -> tuple[str, Any]:
        if self._connector.is_pooled:
            connection = wrapper.connection.driver_connection
            # Restart the timer: between statements, a pooled connection has no server process.
            self._check_later(connection)
            statement = self._comments.get(connection, "") + statement
        return statement, parameters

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
        except NoRoom:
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
        comment = self._comments.get(connection)
        pid = None if comment else connection.get_server_pid()
        second = await self._connector.open({})
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                name = self._connector.application_name
                await second.execute(_END_SILENT_BLOCKERS, pid, comment, name)
                return bool(await second.fetchval(_IS_WORKING, pid, comment))
        finally:
            second.terminate()
