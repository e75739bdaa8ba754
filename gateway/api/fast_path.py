"""Meta's webhooks are the busiest route by far, so the ordinary one skips the framework.

Through Litestar, `serve` needs a third more CPU for each event. This uses ASGI alone, and relies
on the route doing no more than `Receiver.receive`: middleware, guards and hooks do not run here.
"""

from typing import Any

from litestar.types import ASGIApp

from gateway.connectors.meta.callback import PATH
from gateway.core.receiving.meta_webhooks import MAX_BODY_BYTES, Receiver, read_signature

_STORED = {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"0")]}
_END = {"type": "http.response.body"}


def with_fast_path(app: ASGIApp, receiver: Receiver) -> ASGIApp:
    """A body in parts, or any failure, goes on to the route, which tries again and explains."""

    async def route(scope: Any, receive: Any, send: Any) -> Any:
        if scope["path"] != PATH or scope["method"] != "POST":
            return await app(scope, receive, send)
        first = await receive()
        if not first.get("more_body", True) and len(first["body"]) <= MAX_BODY_BYTES:
            try:
                signature = dict(scope["headers"])[b"x-hub-signature-256"].decode()
                await receiver.receive(first["body"], read_signature(signature))
            except Exception:
                pass
            else:
                await send(_STORED)
                return await send(_END)
        unread = [first]

        async def receive_again() -> Any:
            return unread.pop() if unread else await receive()

        return await app(scope, receive_again, send)

    return route
