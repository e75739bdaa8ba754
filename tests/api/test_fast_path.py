"""The fast path must answer as the route behind it does."""

import asyncio

import httpx
import pytest
from litestar import Litestar

from gateway.api.errors import error_response
from gateway.api.fast_path import with_fast_path
from gateway.api.request import ApiRequest
from gateway.api.routes.meta import create_router
from gateway.connectors.meta.callback import PATH

SIGNED = {"X-Hub-Signature-256": "sha256=" + "ab" * 32}


class Receiver:
    def __init__(self):
        self.received = []

    async def receive(self, body, signature):
        self.received.append((body, signature))


def post(parts):
    """The answer, what was received, and whether Litestar saw the request."""
    receiver, seen = Receiver(), []
    routes = Litestar(
        [create_router(receiver)],
        request_class=ApiRequest,
        exception_handlers={Exception: error_response},
        before_request=lambda request: seen.append(request),
        logging_config=None,
    )

    async def app(scope, receive, send):
        messages = [{"type": "http.request", "body": part, "more_body": True} for part in parts]
        messages[-1]["more_body"] = False

        async def receive_part():
            return messages.pop(0)

        await with_fast_path(routes, receiver)(scope, receive_part, send)

    async def run():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
            return await client.post(f"http://localhost{PATH}", content=b"{}", headers=SIGNED)

    answer = asyncio.run(run())
    return (answer.status_code, answer.content), receiver.received, bool(seen)


@pytest.mark.parametrize(("parts", "routed"), [([b"{}"], False), ([b"{", b"}"], True)])
def test_a_whole_body_skips_litestar_and_gets_the_same_answer(parts, routed):
    assert post(parts) == ((200, b""), [(b"{}", b"\xab" * 32)], routed)
