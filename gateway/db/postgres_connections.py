"""Opens connections to PostgreSQL, directly or through a pooler such as PgBouncer.

A pooler may give each transaction to another server process. So it gets no session settings and
no named prepared statements.
"""

import asyncio
import os
import ssl
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import asyncpg
import structlog

from gateway.base.postgres_url import PostgresUrl
from gateway.db.database import FAIL_FAST_SECONDS

log = structlog.get_logger()

CONNECT_SECONDS = 4
_SESSION = {
    # So that the server, too, drops the connections that we gave up.
    "tcp_keepalives_idle": "30",
    "tcp_keepalives_interval": "10",
}
_IS_WRITABLE = "SELECT WHERE current_setting('transaction_read_only') = 'off'"
_ROOTS_ADVICE = "Set sslrootcert in the URL to the host's CA file, or to system for a public CA"


class NoRoom(ConnectionError):
    """The server is there, but takes no more connections."""


def set_configs(settings: Mapping[str, str], *, local: bool) -> list[str]:
    """SQL expressions. Only for our own constants."""
    return [f"set_config('{name}', '{value}', {local})" for name, value in settings.items()]


class Connector:
    def __init__(self, url: PostgresUrl) -> None:
        self.is_pooled = url.is_pooled
        self.application_name = url.parameters.get("application_name", "wa-gateway")
        self._hosts, self._seconds = list(url.hosts), url.connect_seconds or CONNECT_SECONDS
        self._parameters = url.parameters | {"application_name": self.application_name}
        self._timed_out_at = -FAIL_FAST_SECONDS
        self._seeks_writable = False
        if self._parameters.get("target_session_attrs", "any") in ("any", "read-write", "primary"):
            # The driver's own check may leave a prepared statement in a pooler.
            self._parameters.pop("target_session_attrs", None)
            self._seeks_writable = len(self._hosts) > 1
        self._tls: bool | None = None
        if self._parameters.get("sslrootcert") == "system":
            if roots := ssl.get_default_verify_paths().cafile:
                self._parameters["sslrootcert"] = roots
            else:
                self._tls = True
        if url.not_enforced:
            log.warning(
                "database URL asks for checks that are not made",
                ignored=",".join(url.not_enforced),
                advice="sslmode=verify-full with sslrootcert proves who the server is",
            )

    async def open(self, settings: Mapping[str, str]) -> Any:
        """Only a direct connection gets `settings`. Raises OSError, which names the cause."""
        failure: OSError = TimeoutError(f"no answer in {self._seconds} s")
        if time.monotonic() - self._timed_out_at <= FAIL_FAST_SECONDS:
            raise failure
        for host in list(self._hosts):
            try:
                async with asyncio.timeout(self._seconds):
                    connection = await self._open_at(*host, settings)
            except TimeoutError:
                failure = TimeoutError(f"no answer in {self._seconds} s")
            except Exception as error:
                failure = self._explained(error)
            else:
                self._hosts.remove(host)
                self._hosts.insert(0, host)  # The next one need not wait for a dead host.
                return connection
        if isinstance(failure, TimeoutError):
            self._timed_out_at = time.monotonic()
        raise failure

    async def _open_at(self, host: str, port: int | None, settings: Mapping[str, str]) -> Any:
        is_pooled = self.is_pooled
        connection = await asyncpg.connect(
            f"postgresql://?{urlencode(self._parameters)}",
            host=host or None,
            port=port,
            ssl=self._tls,
            timeout=None,
            statement_cache_size=0 if is_pooled else 100,
        )
        try:
            if self._seeks_writable and not await _finds_row(connection, _IS_WRITABLE):
                raise ConnectionError(f"{host} is read-only")
            # A pooler makes up the process id that it tells its client.
            apply_if_direct = (
                f"SELECT {', '.join(set_configs({**_SESSION, **settings}, local=False))} "
                f"WHERE pg_backend_pid() = {connection.get_server_pid()}"
            )
            if is_pooled or await _finds_row(connection, apply_if_direct):
                return connection
        except BaseException:
            connection.terminate()
            raise
        connection.terminate()
        self.is_pooled = True
        return await self._open_at(host, port, settings)

    def _explained(self, error: Exception) -> OSError:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        if isinstance(error, asyncpg.TooManyConnectionsError) or "max_client_conn" in cause:
            return NoRoom(cause)
        if isinstance(error, ssl.SSLCertVerificationError) or "root certificate" in cause:
            return ConnectionError(f"{cause}. {_ROOTS_ADVICE}")
        for name in ("sslrootcert", "sslcert", "sslkey", "sslcrl"):
            path = self._parameters.get(name)
            if path and not self._tls and not os.access(path, os.R_OK):
                return ConnectionError(f"the {name} file {path} is missing or cannot be read")
        return ConnectionError(cause)


async def _finds_row(connection: Any, query: str) -> bool:
    """Without a prepared statement."""
    return bool(await connection.execute(query) == "SELECT 1")
