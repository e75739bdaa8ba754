"""A POST of bytes, on aiohttp's pool and parser but without its session.

With the session's cookies, redirects and payload types, which a webhook never uses, a worker needs
over half as much CPU again for each delivery.

It relies on parts that aiohttp may change in any release: the arguments of `ClientRequest` and
`BaseConnector.connect`, and `set_response_params` and `read` of a connection's protocol.
"""

import asyncio
from collections.abc import Mapping
from weakref import WeakSet

import aiohttp
from aiohttp.http import HttpProcessingError, RawResponseMessage
from yarl import URL

_NO_TIMEOUT = aiohttp.ClientTimeout()
_kept_alive: WeakSet[object] = WeakSet()


class _WasClosed(aiohttp.ServerDisconnectedError):
    """The server closed a kept-alive connection as the request set out."""


class Poster:
    """For one URL. The caller sets the deadline."""

    def __init__(self, connector: aiohttp.BaseConnector, url: URL) -> None:
        self._connector = connector
        self._request = aiohttp.ClientRequest("POST", url, loop=asyncio.get_running_loop())
        host = self._request.headers["Host"]
        self._start = f"POST {url.raw_path_qs} HTTP/1.1\r\nHost: {host}\r\n"

    async def post(
        self, headers: Mapping[str, str], body: bytes, max_bytes: int
    ) -> tuple[RawResponseMessage, bytes]:
        """The answer's head and body. Raises aiohttp.ClientError, OSError or ValueError."""
        lines = "".join([f"{name}: {value}\r\n" for name, value in headers.items()])
        if not lines.count("\r") == lines.count("\n") == len(headers):
            raise ValueError("A header contains a line break.")
        head = f"{self._start}{lines}Content-Length: {len(body)}\r\n\r\n"
        request = head.encode() + body
        try:
            return await self._exchange(request, max_bytes)
        except _WasClosed:
            # A webhook may be repeated, and this is no fault of its receiver's.
            return await self._exchange(request, max_bytes)

    async def _exchange(self, request: bytes, max_bytes: int) -> tuple[RawResponseMessage, bytes]:
        connection = await self._connector.connect(self._request, [], _NO_TIMEOUT)
        protocol, transport, answer = connection.protocol, connection.transport, None
        try:
            if protocol is None or transport is None or transport.is_closing():
                raise aiohttp.ServerDisconnectedError
            protocol.set_response_params(read_until_eof=True, auto_decompress=False)
            transport.write(request)
            answer, content = await protocol.read()
            while 100 <= answer.code < 200 and answer.code != 101:
                answer, content = await protocol.read()
            start = await read_capped(content, max_bytes)
        except BaseException as error:
            connection.close()
            if isinstance(error, HttpProcessingError):
                raise aiohttp.ClientResponseError(self._request.request_info, ()) from error
            is_lost = isinstance(error, aiohttp.ClientConnectionError)
            if is_lost and answer is None and protocol in _kept_alive:
                raise _WasClosed from error
            raise
        # Part of the request still unsent, or of the answer unread, would spoil the next use.
        if content.at_eof() and not transport.get_write_buffer_size():
            _kept_alive.add(protocol)
            connection.release()
        else:
            connection.close()
        return answer, start


async def read_capped(content: aiohttp.StreamReader, max_bytes: int) -> bytes:
    """Stops as soon as it has more than `max_bytes`."""
    start = bytearray()
    while len(start) <= max_bytes and (chunk := await content.readany()):
        start += chunk
    return bytes(start)
