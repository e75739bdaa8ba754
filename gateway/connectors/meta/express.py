"""Meta's webhooks are the busiest route by far, so the ordinary one skips the framework."""

from contextlib import suppress
from typing import Any

from litestar.types import ASGIApp

from gateway.connectors.meta.callback import PATH
from gateway.connectors.meta.receiving import MAX_BODY_BYTES, Receiver, read_signature

_STORED = {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"0")]}
_END = {"type": "http.response.body"}


def with_express_lane(app: ASGIApp, receiver: Receiver) -> ASGIApp:
    """A body in parts, or any failure, goes on to the route, which tries again and explains."""

    async def route(scope: Any, receive: Any, send: Any) -> None:
        if scope["path"] != PATH or scope["method"] != "POST":
            return await app(scope, receive, send)
        first = await receive()
        if await _took(receiver, dict(scope["headers"]), first):
            await send(_STORED)
            await send(_END)
            return None
        unread = [first]

        async def receive_again() -> Any:
            return unread.pop() if unread else await receive()

        return await app(scope, receive_again, send)

    return route


async def _took(receiver: Receiver, headers: dict[bytes, bytes], message: dict[str, Any]) -> bool:
    if message.get("more_body", True) or len(message["body"]) > MAX_BODY_BYTES:
        return False
    with suppress(Exception):
        signature = read_signature(headers[b"x-hub-signature-256"].decode())
        await receiver.receive(message["body"], signature)
        return True
    return False
