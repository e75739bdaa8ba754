"""The one way out: guarded addresses, verified TLS, no cookies, no redirects, one deadline."""

import asyncio
import ipaddress
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from email.utils import parsedate_to_datetime
from functools import lru_cache
from http import HTTPStatus
from types import SimpleNamespace
from typing import Any, NamedTuple

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from gateway.base import clock
from gateway.base.outbound import urls
from gateway.base.outbound.failures import NoAnswer, explain, refused_by_proxy
from gateway.base.outbound.guard import Blocked, Guard, literal_address
from gateway.base.outbound.posting import BODY_SECONDS, KEEP_ALIVE_SECONDS, Pool
from gateway.base.outbound.proxy import LOOKUP_SECONDS, Proxy
from gateway.base.outbound.tolerance import TolerantConnector
from gateway.base.outbound.unpacking import unpacked

# The limits for a stored URL, and for a signed link that is used once.
MAX_URL_LENGTH, MAX_LINK_LENGTH = 2048, 16_384
_FAILURES = (Blocked, aiohttp.ClientError, OSError, ValueError)


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes
    # False when the body was cut at the byte cap.
    whole: bool

    def retry_after_seconds(self) -> float | None:
        value = self.headers.get("Retry-After", "").strip()
        if value.isascii() and value.isdigit():
            return float(value[:12])
        try:
            moment = clock.millis(parsedate_to_datetime(value))
        except (ValueError, OverflowError):
            return None
        return max(moment - clock.now(), 0) / clock.SECOND


def _answer(status: int, headers: Mapping[str, str], body: bytes, max_bytes: int) -> Answer:
    whole = len(body) <= max_bytes
    if "Content-Encoding" in headers:
        body = unpacked(headers, body, max_bytes)
    return Answer(status, headers, body[:max_bytes], whole and len(body) <= max_bytes)


async def read_answer(response: aiohttp.ClientResponse, max_bytes: int) -> Answer:
    """Stops reading as soon as it has more than `max_bytes`."""
    start = bytearray()
    while len(start) <= max_bytes and (chunk := await response.content.readany()):
        start += chunk
    return _answer(response.status, response.headers, bytes(start), max_bytes)


class _GuardedResolver(AbstractResolver):
    """Checks the addresses that are then dialled, so a name cannot change in between."""

    def __init__(self, inner: AbstractResolver, guard: Guard, *, secure: bool) -> None:
        self._inner, self._guard, self._secure = inner, guard, secure

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_UNSPEC
    ) -> list[ResolveResult]:
        allowed, refusal = [], None
        for found in await self._inner.resolve(host, port, family):
            try:
                self._guard.check(host, ipaddress.ip_address(found["host"]), secure=self._secure)
                allowed.append(found)
            except Blocked as error:
                refusal = error
        if refusal and not allowed:
            raise refusal
        return allowed

    async def close(self) -> None:
        """The inner resolver is shared, and holds nothing open."""


@lru_cache(maxsize=1024)
def _parse(url: str, guard: Guard | None, longest: int = MAX_LINK_LENGTH) -> URL:
    """Raises ValueError or Blocked. Literal addresses never reach a resolver, so they stop here."""
    if len(url) > longest:
        raise ValueError(f"A URL can have {longest} characters at most.")
    parsed = urls.exact(url)
    host = str(parsed.raw_host)
    if guard and (address := literal_address(host)):
        guard.check(host, address, secure=parsed.scheme == "https")
    return parsed


async def _note_leaving(_session: object, trace: SimpleNamespace, _request: object) -> None:
    """aiohttp calls it once it has a connection, before it writes the first byte."""
    trace.trace_request_ctx["left"].set()


class Outbound:
    """`guard=None` is for addresses that the operator set, never for one from a user."""

    def __init__(self, resolver: AbstractResolver | None = None, proxy: str | None = None) -> None:
        self._resolver = resolver or aiohttp.ThreadedResolver()
        self._proxy = Proxy(proxy, self._resolver) if proxy else None
        self._sessions: dict[tuple[Guard | None, bool], aiohttp.ClientSession] = {}
        self._pools: dict[tuple[Guard | None, bool], Pool] = {}

    async def check(self, url: str, guard: Guard, longest: int = MAX_URL_LENGTH) -> None:
        """Raises ValueError, with advice, for a URL that a request would be refused for.

        An HTTPS name that does not resolve passes: it may tomorrow, and each request checks again.
        """
        try:
            parsed = _parse(url, guard, longest)
            host, secure = str(parsed.raw_host), parsed.scheme == "https"
            if guard.names(host) or literal_address(host):
                return
            with suppress(OSError):
                async with asyncio.timeout(LOOKUP_SECONDS):
                    await _GuardedResolver(self._resolver, guard, secure=secure).resolve(host)
                return
            if not (secure or guard.public_http or guard.may_allow_later(host)):
                raise guard.needs_https(host)
        except Blocked as error:
            raise ValueError(str(error)) from None

    async def request(
        self,
        method: str,
        url: str,
        *,
        guard: Guard | None,
        seconds: float,
        max_bytes: int,
        headers: Mapping[str, str] | None = None,
        body: Any = None,
        left: asyncio.Event | None = None,
    ) -> Answer:
        """Reads up to `max_bytes` of the answer. Raises NoAnswer.

        `left` is set before the first byte is written.
        """
        async with self.stream(
            method, url, guard=guard, seconds=seconds, headers=headers, body=body, left=left
        ) as response:
            return await read_answer(response, max_bytes)

    async def post_bytes(
        self,
        url: str,
        headers: Mapping[str, str],
        body: bytes,
        *,
        guard: Guard | None,
        seconds: float,
        max_bytes: int,
    ) -> Answer:
        """`request` at a fraction of the cost, for a body that may arrive twice.

        Without a proxy, it adds no header but the host and the length.
        """
        try:
            if self._proxy and await self._proxy.carries(_parse(url, guard), guard):
                async with self.stream(
                    "POST", url, guard=guard, seconds=seconds, headers=headers, body=body
                ) as response:
                    with suppress(aiohttp.ClientError, TimeoutError):
                        async with asyncio.timeout(min(BODY_SECONDS, seconds / 2)):
                            return await read_answer(response, max_bytes)
                    return Answer(response.status, response.headers, b"", False)
            parsed = _parse(url, guard)
            pool = self._pool(guard, secure=parsed.scheme == "https")
            answer = await pool.post(parsed, headers, body, seconds, max_bytes)
        except _FAILURES as error:
            raise explain(error, URL(url).raw_host or url, seconds) from error
        return _answer(answer.status, answer.headers, answer.body, max_bytes)

    @asynccontextmanager
    async def stream(
        self,
        method: str,
        url: str,
        *,
        guard: Guard | None,
        seconds: float,
        headers: Mapping[str, str] | None = None,
        body: Any = None,
        left: asyncio.Event | None = None,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """The deadline covers the block as well. Raises NoAnswer, also while the body is read."""
        host, answered, left = "the server", False, left or asyncio.Event()
        proxied = False
        try:
            parsed = _parse(url, guard)
            host, all_headers = str(parsed.raw_host), dict(headers or {})
            if login := urls.basic_auth(parsed):
                parsed, all_headers["Authorization"] = parsed.with_user(None), login
            options: dict[str, Any] = {"headers": all_headers}
            if self._proxy and (proxied := await self._proxy.carries(parsed, guard)):
                options = self._proxy.options(parsed, all_headers)
            # The operator chose the proxy's address, and `carries` has checked the target's.
            session = self._session(None if proxied else guard, secure=parsed.scheme == "https")
            async with (
                asyncio.timeout(seconds),
                session.request(
                    method,
                    parsed,
                    data=body,
                    allow_redirects=False,
                    trace_request_ctx={"left": left},
                    **options,
                ) as response,
            ):
                if proxied and response.status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
                    raise refused_by_proxy(host, response.status)
                answered = True
                yield response
        except _FAILURES as error:
            if answered and not isinstance(error, aiohttp.ClientError | TimeoutError):
                raise  # The block's own error, such as a full disk.
            if isinstance(error, TimeoutError) and not left.is_set():
                message = f"Timeout: {host} did not accept a connection within {seconds:g} s."
                raise NoAnswer("timeout", message) from error
            failure = explain(error, host, seconds, proxied=proxied)
            if proxied and failure.sent and not left.is_set():
                failure = NoAnswer("refused", f"Proxy: it made no connection to {host}.")
            # aiohttp's error holds the headers, and so the proxy's password.
            raise failure from None if proxied else error

    def _pool(self, guard: Guard | None, *, secure: bool) -> Pool:
        if (pool := self._pools.get((guard, secure))) is None:
            pool = self._pools[guard, secure] = Pool(self._guarded(guard, secure=secure))
        return pool

    def _guarded(self, guard: Guard | None, *, secure: bool) -> AbstractResolver:
        return _GuardedResolver(self._resolver, guard, secure=secure) if guard else self._resolver

    def _session(self, guard: Guard | None, *, secure: bool) -> aiohttp.ClientSession:
        if (guard, secure) not in self._sessions:
            tracing = aiohttp.TraceConfig()
            tracing.on_request_headers_sent.append(_note_leaving)
            self._sessions[guard, secure] = aiohttp.ClientSession(
                connector=TolerantConnector(
                    resolver=self._guarded(guard, secure=secure),
                    limit=0,  # Callers cap their own concurrency.
                    keepalive_timeout=KEEP_ALIVE_SECONDS,
                ),
                cookie_jar=aiohttp.DummyCookieJar(),
                timeout=aiohttp.ClientTimeout(),
                auto_decompress=False,
                trace_configs=[tracing],
                headers={"Accept-Encoding": "identity"},
            )
        return self._sessions[guard, secure]

    async def aclose(self) -> None:
        for session in self._sessions.values():
            await session.close()
        for pool in self._pools.values():
            await pool.aclose()
