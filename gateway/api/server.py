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
_MOST_HEAD_SECONDS = 15
_HEAD_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\nConnection: close\r\n\r\n"
    b"The URL and the headers can be 64 KB at most."
)


class _WithBoundedHeads(HttpToolsProtocol):
    """uvicorn would gather a stranger's URL, headers or trailers, and wait, without end.

    It has no setting for either limit with httptools. This relies on the names of its protocol's
    parser callbacks, and on `cycle`, `url` and `headers` being the latest request's.
    """

    _bytes_gathered = 0
    _head_due: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_head()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_expecting_head()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._bytes_gathered += len(data)
        super().data_received(data)
        if self._bytes_gathered > _MOST_HEAD_BYTES and not self.transport.is_closing():
            self._refuse_head()
        elif self.cycle is None or self.cycle.response_complete:
            self._expect_head()

    def on_headers_complete(self) -> None:
        self._stop_expecting_head()
        # One read may bring a whole head, or the end of a head and a body.
        if self._bytes_gathered > _MOST_HEAD_BYTES and self._is_head_too_large():
            raise ValueError("The head is too large")  # uvicorn then calls `send_400_response`.
        super().on_headers_complete()

    def send_400_response(self, msg: str) -> None:
        if self._is_head_too_large():
            self._refuse_head()
        else:
            super().send_400_response(msg)

    def on_body(self, body: bytes) -> None:
        self._bytes_gathered = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._bytes_gathered = 0
        super().on_message_complete()

    def _is_head_too_large(self) -> bool:
        lines = (len(name) + len(value) + 4 for name, value in self.headers or ())
        return len(getattr(self, "url", b"")) + sum(lines) > _MOST_HEAD_BYTES

    def _refuse_head(self) -> None:
        self.transport.write(_HEAD_TOO_LARGE)
        self.transport.close()

    def _expect_head(self) -> None:
        if self._head_due is None:
            self._head_due = self.loop.call_later(_MOST_HEAD_SECONDS, self.transport.close)

    def _stop_expecting_head(self) -> None:
        if self._head_due is not None:
            self._head_due.cancel()
            self._head_due = None


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would set its handlers here, but `serve` has more to drain than requests."""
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
