"""The feed as server-sent events."""

from collections.abc import AsyncIterator

import msgspec

from gateway.api.errors import ErrorBody, Problem
from gateway.base.errors import GatewayError
from gateway.core.feed.reader import Feed, until_a_poll
from gateway.core.runtime import Runtime
from gateway.db.pages import MAX_LIMIT

# nginx holds a response back unless it is told not to; `no-transform` tells other proxies.
HEADERS = {"Cache-Control": "no-store, no-transform", "X-Accel-Buffering": "no"}
_HEARTBEAT_SECONDS = 15


async def server_sent(runtime: Runtime, feed: Feed, *, from_now: bool) -> AsyncIterator[bytes]:
    """Until the gateway stops, or an `error` event says why the feed cannot go on."""
    # An `id` without data is no event, but moves the place from which a client resumes.
    yield b"retry: 1000\n" + (_id_line(feed) if from_now else b"") + b": connected\n\n"
    while not runtime.stopping.is_set():
        told = feed.cursor
        try:
            batch = await feed.next(MAX_LIMIT, until_a_poll(_HEARTBEAT_SECONDS))
        except GatewayError as error:
            problem = ErrorBody(Problem(error.code, error.message, error.details))
            yield b"event: error\ndata: %b\n\n" % msgspec.json.encode(problem)
            return
        if batch.events:
            yield b"".join(b"id: %b\ndata: %b\n\n" % (e.id.encode(), e.body) for e in batch.events)
        else:
            yield (_id_line(feed) if feed.cursor != told else b"") + b": heartbeat\n\n"


def _id_line(feed: Feed) -> bytes:
    return f"id: {feed.cursor}\n".encode()
