"""`post_bytes` works below aiohttp's session, and must read answers as the session does."""

import asyncio
import resource
from contextlib import aclosing, asynccontextmanager

import aiohttp
import pytest

from gateway.base.outbound import posting, tolerance
from gateway.base.outbound.answers import AnswerReader
from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer, NotHttp
from tests.support import raw_server as raw

CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n"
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
        (b"HTTP/1.1 429 Busy\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n", 1),
        (b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 3\r\n\r\nraw", 1),
        (b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nto the end", 2),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nlonger than the cap", 2),
    ],
)
def test_the_same_answers_over_as_many_connections(answer, connections):
    below = asyncio.run(post_twice(below_the_session, answer))

    assert below == asyncio.run(post_twice(through_the_session, answer))
    assert below[2] == connections


@pytest.mark.parametrize(
    "answer", [OK, CHUNKED + b"X-Sum: 1\r\n\r\n", b"HTTP/1.1 100 Continue\r\n\r\n" + OK]
)
def test_an_answer_may_come_a_byte_at_a_time(answer):
    reader = AnswerReader(10)
    for byte in answer:
        assert not reader.is_done
        reader.feed(bytes([byte]))

    assert (reader.status, reader.body, reader.is_reusable) == (200, b"ok", True)
    assert "X-Sum" not in reader.headers


@pytest.mark.parametrize("surplus", [b"x", b"\r\n<!-- cached -->", OK])
@pytest.mark.parametrize("answer", [OK, CHUNKED + b"\r\n"])
def test_bytes_after_an_answer_end_its_connection(answer, surplus):
    reader = AnswerReader(10)
    reader.feed(answer + surplus)

    assert (reader.body, reader.is_done, reader.is_reusable) == (b"ok", True, False)


@pytest.mark.parametrize(
    ("start", "again"),
    [(CHUNKED + b"X-Sum: ", b"1"), (b"", b"HTTP/1.1 102 Processing\r\n\r\n")],
)
def test_an_answer_without_end_is_refused(start, again):
    reader = AnswerReader(10)
    reader.feed(start)
    with pytest.raises(NotHttp):
        for _ in range(200):
            reader.feed(again * 10_000)


@asynccontextmanager
async def scripted(*answers):
    """Gives a function that posts, and the server's ends of the connections. None: no answer."""
    script, connections = iter(answers), []

    async def serve(reader, writer):
        connections.append((reader, writer))
        while await reader.read(9999):
            if answer := next(script):
                writer.write(answer.removesuffix(b"<close>"))
                if answer.endswith(b"<close>"):
                    break
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1")
    url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
    async with server, aclosing(Outbound()) as outbound, asyncio.timeout(20):
        yield lambda **limits: outbound.post_bytes(url, {}, b"{}", **LIMITS | limits), connections


async def closed(connection):
    while not connection[1].is_closing():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


@pytest.mark.parametrize("text", ["a\r\nX-Other: b", "a\nb", "a\rb", "a\r\n\r\nb"])
def test_a_line_break_in_a_header_is_refused_before_anything_is_sent(receiver, text):
    async def run():
        async with aclosing(Outbound()) as outbound:
            for headers in ({"X-Team": text}, {text: "b"}):
                with pytest.raises(NoAnswer, match="Bad request") as refusal:
                    await outbound.post_bytes(receiver.url, {"A": "b"} | headers, b"{}", **LIMITS)
                assert not refusal.value.sent

    asyncio.run(run())
    assert receiver.requests == []


@pytest.mark.parametrize("cut", [OK[:5], OK[:11]])
def test_a_status_line_that_is_cut_off_is_no_success_and_is_not_asked_for_again(cut):
    async def run():
        async with scripted(OK, cut + b"<close>", OK) as (post, _):
            await post()
            with pytest.raises(NoAnswer, match="Connection lost"):
                await post()

    asyncio.run(run())


def test_a_kept_alive_connection_that_closes_unanswered_is_replaced_once():
    async def run():
        async with scripted(OK, b"<close>", OK, b"<close>", b"<close>") as (post, connections):
            await post()
            assert ((await post()).status, len(connections)) == (200, 2)
            with pytest.raises(NoAnswer, match="Connection lost"):
                await post()
            assert len(connections) == 3

    asyncio.run(run())


def test_an_answer_that_comes_before_the_request_is_read(monkeypatch):
    connect = aiohttp.TCPConnector.connect

    async def connect_and_hear(*arguments):
        opened = await connect(*arguments)
        while not opened.protocol.should_close:  # noqa: ASYNC110 (it has unread bytes)
            await asyncio.sleep(0.01)
        return opened

    monkeypatch.setattr(aiohttp.TCPConnector, "connect", connect_and_hear)

    async def run():
        request = asyncio.get_running_loop().create_future()

        async def serve(reader, writer):
            writer.write(OK)
            request.set_result(await reader.readuntil(b"{}"))
            writer.close()

        server = await asyncio.start_server(serve, "127.0.0.1")
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        async with server, aclosing(Outbound()) as outbound, asyncio.timeout(20):
            assert (await below_the_session(outbound, url)).body == b"ok"
            assert (await request).startswith(b"POST / ")

    asyncio.run(run())


def test_each_request_on_a_connection_has_its_own_deadline(monkeypatch):
    monkeypatch.setattr(posting, "KEEP_ALIVE_SECONDS", 60)

    async def run():
        async with scripted(OK, None, OK, None) as (post, connections):
            await post(seconds=60)
            with pytest.raises(NoAnswer, match="Timeout"):
                await post(seconds=0.05)
            await closed(connections[0])
            await post(seconds=0.5)
            late = asyncio.create_task(post(seconds=60))
            assert not (await asyncio.wait([late], timeout=0.7))[0]
            connections[1][1].write(OK)
            assert (await late).body == b"ok"

    asyncio.run(run())


@pytest.mark.parametrize("cause", ["idle", "unasked answer", "cancelled"])
def test_a_connection_that_cannot_be_trusted_is_closed(monkeypatch, cause):
    monkeypatch.setattr(posting, "KEEP_ALIVE_SECONDS", 0.05 if cause == "idle" else 60)

    async def run():
        first = [OK, None] if cause == "cancelled" else [OK]
        async with scripted(*first, OK) as (post, connections):
            await post(seconds=60)
            if cause == "unasked answer":
                connections[0][1].write(b"HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n")
            elif cause == "cancelled":
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(post(seconds=60), 0.05)
            await closed(connections[0])
            assert ((await post()).status, len(connections)) == (200, 2)

    asyncio.run(run())


@pytest.mark.parametrize(
    "start",
    [
        b"HTTP/1.1 200 OK\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nslow",
        CHUNKED,
        b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 3\r\n\r\nok",
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: -1\r\n\r\n",
    ],
)
@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_status_line_is_an_answer_whatever_follows(start, hangs_up):
    async def run():
        async with scripted(start) as (post, connections):
            posting = asyncio.create_task(post(seconds=20 if hangs_up else 0.3))
            while hangs_up and not connections:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            if hangs_up:
                await asyncio.wait([posting], timeout=0.2)
                connections[0][1].close()
            assert (await posting).status == 200

    asyncio.run(run())


@pytest.mark.parametrize("post", [below_the_session, through_the_session])
def test_a_connection_in_constant_use_is_replaced(monkeypatch, post):
    for module in (posting, tolerance):
        monkeypatch.setattr(module, "LONGEST_USE_SECONDS", -1)
    assert asyncio.run(post_twice(post, OK))[2] == 2


def test_a_proxys_error_sends_the_next_post_to_the_names_new_address():
    class Resolver(aiohttp.ThreadedResolver):
        async def resolve(self, host, port=0, family=0):
            return await super().resolve(self.address, port, family)

    async def run():
        resolver, gone = Resolver(), raw.answer(status=b"502 Bad Gateway")
        async with raw.raw_server(gone, gone) as old, aclosing(Outbound(resolver)) as outbound:
            new = raw.RawServer([OK])
            async with await asyncio.start_server(new.serve, "127.0.0.2", old.port):
                for resolver.address, status in (("127.0.0.1", 502), ("127.0.0.2", 200)):
                    answer = await below_the_session(outbound, f"http://bot:{old.port}/")
                    assert answer.status == status

    asyncio.run(run())


def test_a_lack_of_open_files_is_not_blamed_on_the_receiver():
    async def run():
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        async with aclosing(Outbound()) as outbound:
            resource.setrlimit(resource.RLIMIT_NOFILE, (3, hard))
            try:
                await below_the_session(outbound, "http://127.0.0.1:9/")
            finally:
                resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    with pytest.raises(NoAnswer) as raised:
        asyncio.run(run())
    assert raised.value.cause == "shortage"
