"""A POST of bytes on a kept-alive connection. aiohttp connects, and httptools reads the answer.

Through aiohttp's session, with its cookies, redirects, streams and payload types, which a webhook
never uses, a worker needs over twice the CPU for each delivery.

It relies on parts that aiohttp may change in any release: the arguments of `ClientRequest` and
`BaseConnector.connect`, that its protocol keeps early bytes in `_tail`, and that it needs only
`connection_lost` once it is replaced.
"""

import asyncio
import math
import time
from collections.abc import Mapping
from functools import lru_cache

import aiohttp
from aiohttp.abc import AbstractResolver
from aiohttp.connector import Connection
from yarl import URL

from gateway.base.outbound.answers import AnswerReader
from gateway.base.outbound.failures import NotHttp
from gateway.base.outbound.tolerance import LONGEST_USE_SECONDS

# Node and uvicorn close an idle connection after 5 s, and a request could meet that close.
KEEP_ALIVE_SECONDS = 4
# The status is the answer. The body is only for the log, and is not waited for long.
BODY_SECONDS = 2
# What a proxy answers when the receiver has left it, perhaps for another address.
_PROXY_ERRORS = (502, 503, 504)
_NO_TIMEOUT = aiohttp.ClientTimeout()

# The idle connections by host and port, most recently used last.
_Idle = dict[tuple[str | None, int | None], dict["_Connection", None]]


class Pool:
    """The connections of one scheme. It has no size limit, since callers cap their concurrency."""

    def __init__(self, resolver: AbstractResolver) -> None:
        self._connector = aiohttp.TCPConnector(resolver=resolver, limit=0, force_close=True)
        self._idle: _Idle = {}

    async def post(
        self, url: URL, headers: Mapping[str, str], body: bytes, seconds: float, max_bytes: int
    ) -> AnswerReader:
        """Raises aiohttp.ClientError, OSError or ValueError."""
        answer = await self._post(url, headers, body, seconds, max_bytes)
        if answer.status in _PROXY_ERRORS:
            self._connector.clear_dns_cache(url.raw_host, url.port)
        return answer

    async def _post(
        self, url: URL, headers: Mapping[str, str], body: bytes, seconds: float, max_bytes: int
    ) -> AnswerReader:
        deadline, request = time.monotonic() + seconds, _request(url, headers, body)
        idle = self._idle.setdefault((url.raw_host, url.port), {})
        if idle:
            answer = AnswerReader(max_bytes)
            try:
                return await idle.popitem()[0].exchange(request, answer, deadline)
            except ConnectionResetError:
                # Without any answer, the server had closed the idle connection. Use a new one.
                if answer.has_begun:
                    raise
        async with asyncio.timeout(deadline - time.monotonic()):
            dialling = aiohttp.ClientRequest("POST", url, loop=asyncio.get_running_loop())
            opened = await self._connector.connect(dialling, [], _NO_TIMEOUT)
        return await _Connection(opened, idle).exchange(request, AnswerReader(max_bytes), deadline)

    async def aclose(self) -> None:
        await self._connector.close()


class _Connection(asyncio.Protocol):
    def __init__(self, opened: Connection, idle: dict["_Connection", None]) -> None:
        if opened.transport is None or opened.transport.is_closing():
            opened.close()
            raise ConnectionResetError
        self._opened, self._idle, self._transport = opened, idle, opened.transport
        self._replaced = self._transport.get_protocol()
        self._transport.set_protocol(self)
        self._loop = asyncio.get_running_loop()
        self._retires_at = time.monotonic() + LONGEST_USE_SECONDS
        self._waiting: tuple[AnswerReader, asyncio.Future[None]] | None = None
        # When the request or the idle time ends. The timer is reset only for an earlier deadline.
        self._deadline = self._rings_at = math.inf
        self._timer: asyncio.TimerHandle | None = None
        # Some servers, such as a netcat with a fixed answer, answer before the request is sent.
        self._early: bytes = getattr(self._replaced, "_tail", b"")

    async def exchange(self, request: bytes, answer: AnswerReader, deadline: float) -> AnswerReader:
        done: asyncio.Future[None] = self._loop.create_future()
        self._waiting = answer, done
        try:
            if self._transport.is_closing():
                raise ConnectionResetError
            self._end_at(deadline)
            self._transport.write(request)
            if self._early:
                early, self._early = self._early, b""
                self.data_received(early)
            await done
        except BaseException as error:
            self._transport.abort()
            if not (isinstance(error, OSError) and answer.end_at_status()):
                raise
        finally:
            self._waiting = None
            answer.close()
        # Part of the request still unsent would spoil the next use.
        if self._transport.is_closing() or self._transport.get_write_buffer_size():
            self._transport.abort()
        elif answer.is_reusable and self._may_stay(answer):
            self._idle[self] = None
            self._end_at(time.monotonic() + KEEP_ALIVE_SECONDS)
        else:
            self._close()
        return answer

    def data_received(self, data: bytes) -> None:
        if self._waiting is None:
            return self._close()
        try:
            self._waiting[0].feed(data)
        except NotHttp as error:
            return self._finish(error)
        if self._waiting[0].is_done:
            return self._finish()
        if self._waiting[0].status:
            self._end_at(min(self._deadline, time.monotonic() + BODY_SECONDS))
        return None

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle.pop(self, None)
        if self._timer:
            self._timer.cancel()
        if self._waiting:
            self._waiting[0].feed_end()
            self._finish(None if self._waiting[0].is_done else ConnectionResetError())
        self._replaced.connection_lost(None)
        self._opened.close()

    def _may_stay(self, answer: AnswerReader) -> bool:
        return answer.status not in _PROXY_ERRORS and time.monotonic() < self._retires_at

    def _finish(self, error: Exception | None = None) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting is None or waiting[1].done():
            return
        if error:
            waiting[1].set_exception(error)
        else:
            waiting[1].set_result(None)

    def _close(self) -> None:
        self._idle.pop(self, None)
        self._transport.close()

    def _end_at(self, deadline: float) -> None:
        self._deadline = deadline
        if deadline < self._rings_at:
            if self._timer:
                self._timer.cancel()
            self._rings_at = deadline
            self._timer = self._loop.call_later(max(deadline - time.monotonic(), 0), self._ring)

    def _ring(self) -> None:
        self._rings_at = math.inf
        if time.monotonic() < self._deadline:
            self._end_at(self._deadline)
        elif self._waiting:
            self._finish(TimeoutError())
        else:
            self._close()


def _request(url: URL, headers: Mapping[str, str], body: bytes) -> bytes:
    lines = "".join([f"{name}: {value}\r\n" for name, value in headers.items()])
    if not lines.count("\r") == lines.count("\n") == len(headers):
        raise ValueError("A header contains a line break.")
    return f"{_start(url)}{lines}Content-Length: {len(body)}\r\n\r\n".encode() + body


@lru_cache(maxsize=1024)
def _start(url: URL) -> str:
    return f"POST {url.raw_path_qs} HTTP/1.1\r\nHost: {url.host_port_subcomponent}\r\n"
