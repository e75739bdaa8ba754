"""The HTTP server."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from litestar.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_DRAIN_SECONDS = 3
_MOST_HEAD_BYTES = 1 << 16
_HEAD_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\nConnection: close\r\n\r\n"
    b"The URL and the headers can be 64 KB at most."
)


class _WithBoundedHeads(HttpToolsProtocol):
    """uvicorn would gather a stranger's URL, headers or trailers without end."""

    _bytes_gathered = 0

    def data_received(self, data: bytes) -> None:
        self._bytes_gathered += len(data)
        super().data_received(data)
        if self._bytes_gathered > _MOST_HEAD_BYTES and not self.transport.is_closing():
            self.transport.write(_HEAD_TOO_LARGE)
            self.transport.close()

    def on_body(self, body: bytes) -> None:
        self._bytes_gathered = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._bytes_gathered = 0
        super().on_message_complete()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """`serve` handles them, since it has more to drain than requests."""
        yield


async def serve_http(app: ASGIApp, listener: socket.socket, stop: asyncio.Event) -> None:
    """Until `stop` is set and the requests under way have ended."""
    config = uvicorn.Config(
        app,
        http=_WithBoundedHeads,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        # Paths hold phone numbers, and queries hold search words and signatures.
        access_log=False,
        server_header=False,
        proxy_headers=False,  # The app reads them, on the routes that need a client's address.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    server = _Server(config)
    stopping = asyncio.create_task(stop.wait())
    stopping.add_done_callback(lambda _: setattr(server, "should_exit", True))
    await server.serve([listener])
