"""What the server relies on in uvicorn. Its limits on a request's head are in `test_limits`."""

import asyncio
import signal
import socket

from gateway.api.server import serve_http


def test_uvicorn_leaves_the_signals_to_serve():
    handlers = []

    async def run(listener):
        stop = asyncio.Event()

        async def app(scope, receive, send):
            handlers.append(signal.getsignal(signal.SIGTERM))
            await send({"type": "http.response.start", "status": 204})
            await send({"type": "http.response.body"})
            stop.set()

        await serve_http(app, listener, stop)

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_connection(listener.getsockname()) as client,
    ):
        client.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        asyncio.run(run(listener))

    assert handlers == [signal.getsignal(signal.SIGTERM)]
