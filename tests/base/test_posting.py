"""`post_bytes` works below aiohttp's session, and must read answers as the session does."""

import asyncio
from contextlib import aclosing

import pytest

from gateway.base.outbound.client import Outbound

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
LIMITS = {"guard": None, "seconds": 20, "max_bytes": 10}


async def post_twice(post, answer):
    """What the caller got, what the server got, and over how many connections."""
    requests, connections = [], []

    async def serve(reader, writer):
        connections.append(writer)
        while line := await reader.readline():
            await reader.readuntil(b"\r\n\r\n")
            requests.append((line, await reader.readexactly(2)))
            writer.write(answer)
            if b"close" in answer:
                break
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1")
    url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/a%20b?é=1"
    async with server, aclosing(Outbound()) as outbound:
        answers = [await post(outbound, url) for _ in range(2)]
    got = [(each.status, dict(each.headers), each.body, each.whole) for each in answers]
    return got, requests, len(connections)


def below_the_session(outbound, url):
    return outbound.post_bytes(url, {}, b"{}", **LIMITS)


def through_the_session(outbound, url):
    return outbound.request("POST", url, body=b"{}", **LIMITS)


@pytest.mark.parametrize(
    ("answer", "connections"),
    [
        (OK, 1),
        (b"HTTP/1.1 204 No Content\r\n\r\n", 1),
        (b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + OK, 1),
        (b"HTTP/1.1 503 Busy\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n", 1),
        (b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 3\r\n\r\nraw", 1),
        (b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nto the end", 2),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nlonger than the cap", 2),
    ],
)
def test_the_same_answers_over_as_many_connections(answer, connections):
    below = asyncio.run(post_twice(below_the_session, answer))

    assert below == asyncio.run(post_twice(through_the_session, answer))
    assert below[2] == connections
