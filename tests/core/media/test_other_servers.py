"""What ordinary servers answer and curl accepts, for media and for webhooks."""

import asyncio
import base64
import gzip
import socket
import zlib
from contextlib import ExitStack, aclosing

import pytest

from gateway.base.errors import Invalid, TooLarge
from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Guard
from gateway.base.outbound.unpacking import Unpacker
from gateway.core.media.disk import Draft
from gateway.core.media.served_names import offered_name
from gateway.core.media.sources import read_url
from tests.base.test_guard import FakeResolver
from tests.support.raw_server import answer, raw_server, redirect

GUARD = Guard.parse("GATEWAY_PRIVATE_MEDIA_SOURCES", "127.0.0.0/8")
LIMITS = {"guard": GUARD, "seconds": 20, "max_bytes": 100}
SIGNED = "/f%281%29.pdf?until=2026-01-01T00%3A00%3A00Z&sig=a%2Fb%3D"
GZIP = b"Content-Encoding: gzip"


@pytest.fixture
def fetch(tmp_path):
    async def run(target, *answers, login=""):
        draft = Draft(tmp_path / "file", 1 << 20)
        draft.path.write_bytes(b"")
        async with raw_server(*answers) as server, aclosing(Outbound()) as outbound:
            await read_url(draft, outbound, GUARD, server.url.replace("//", f"//{login}") + target)
        return draft, server

    return lambda *arguments, **options: asyncio.run(run(*arguments, **options))


def post(target, *answers, times=1):
    async def run():
        async with raw_server(*answers) as server, aclosing(Outbound()) as outbound:
            url = server.url + target
            return [
                await outbound.post_bytes(url, {}, b"{}", **LIMITS) for _ in range(times)
            ], server

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        *[(same, same) for same in (SIGNED, "/o/a%2fb%7E//c/../d?x[]=a+b|c&&y=%zz;", "/a?")],
        ("/a?t=" + "x" * 5000, "/a?t=" + "x" * 5000),
        ("/é 1%2B.pdf?q=é 1#top", "/%C3%A9%201%2B.pdf?q=%C3%A9%201"),
        ("?a=%3A", "/?a=%3A"),
    ],
    ids=lambda value: value[:20],
)
def test_a_url_goes_out_byte_for_byte(fetch, typed, sent):
    assert fetch(typed, answer())[1].targets == [sent]
    assert post(typed, answer())[1].targets == [sent]


@pytest.mark.parametrize(
    ("location", "sent"),
    [
        (SIGNED.encode(), SIGNED),
        (b"next%3A?s=%2F", "/a%2Fb/c/next%3A?s=%2F"),
        (b"../up", "/a%2Fb/up"),
        (b"?page=%3D", "/a%2Fb/c/d?page=%3D"),
        ("/é 1.pdf".encode(), "/%C3%A9%201.pdf"),
        (b"/\xe9.pdf", "/%E9.pdf"),
    ],
)
def test_so_does_a_redirect(fetch, location, sent):
    assert fetch("/a%2Fb/c/d?e", redirect(location), answer())[1].targets[1] == sent


def test_cookies_and_a_password_follow_a_chain_but_not_to_another_host(tmp_path):
    async def run():
        async with (
            raw_server(answer()) as other,
            raw_server(
                redirect(b"/b", b"Set-Cookie: s=a/b==; Path=/; HttpOnly", b"Set-Cookie: t=2"),
                redirect(b"//other.test:%d/c" % other.port),
                answer(),
            ) as first,
            aclosing(Outbound(FakeResolver("127.0.0.1"))) as outbound,
        ):
            for url in (first.url.replace("//", "//ana:p%40ß@"), first.url):
                await read_url(Draft(tmp_path / "file", 100), outbound, GUARD, url)
        return *first.heads, *other.heads

    start, second, next_chain, elsewhere = asyncio.run(run())
    login = b"Authorization: Basic " + base64.b64encode("ana:p@ß".encode())
    assert login in start
    assert login in second
    assert b"Cookie: s=a/b==; t=2\r\n" in second
    for head in (next_chain, elsewhere):
        assert b"Cookie" not in head
        assert b"Authorization" not in head


ODD_ANSWERS = {
    "gzip": answer(gzip.compress(b"ok"), GZIP),
    "gzip in two parts": answer(gzip.compress(b"o") + gzip.compress(b"k") + bytes(9), GZIP),
    "deflate": answer(zlib.compress(b"ok"), b"Content-Encoding: deflate"),
    "raw deflate": answer(zlib.compress(b"ok")[2:-4], b"Content-Encoding: Deflate"),
    "no encoding": answer(b"ok", b"Content-Encoding: UTF-8"),
    "long header": answer(b"ok", b"Content-Security-Policy: " + b"a" * 40_000),
    "many headers": answer(b"ok", *[b"Set-Cookie: a=b"] * 200),
    "odd headers": answer(b"ok", b"X-Name: Jos\xe9", b"X-Empty:", b"X-Fold: a\r\n b", b"X-A : b"),
    "two types": answer(b"ok", b"Content-Type: a/b", b"Content-Type: a/c"),
    "two lengths": answer(b"ok", b"Content-Length: 2"),
    "space in a name": answer(b"ok", b"X Powered By: PHP"),
    "length and chunks": answer(b"2\r\nok\r\n0\r\n\r\n", b"Transfer-Encoding: chunked"),
    "more than its length": answer(b"ok") + b"\r\n<!-- cached -->",
    "HTTP/1.0": b"HTTP/1.0 200 OK\r\n\r\nok",
    "bare line feeds": b"HTTP/1.1 200\nContent-Length: 2\n\nok",
}


@pytest.mark.parametrize("name", ODD_ANSWERS)
def test_an_odd_answer_is_read(fetch, name):
    assert fetch("/", ODD_ANSWERS[name])[0].path.read_bytes() == b"ok"
    (got,), _ = post("/", ODD_ANSWERS[name])
    assert (got.status, got.body) == (200, b"ok")


@pytest.mark.parametrize("header", [b"Content-Length: 1", b"X-Long: " + b"a" * 400_000], ids=len)
def test_only_the_status_counts_of_an_answer_that_cannot_be_trusted(header):
    (got,), _ = post("/", answer(b"ok", header))
    assert (got.status, got.body) == (200, b"")


def test_unpacking_is_capped_and_checked(fetch):
    bomb = gzip.compress(bytes(2 << 20))
    with pytest.raises(TooLarge):
        fetch("/", answer(bomb, GZIP))
    (got,), _ = post("/", answer(gzip.compress(bytes(9000)), GZIP))
    assert (got.body, got.whole) == (bytes(100), False)
    with pytest.raises(Invalid, match="ends too early"):
        fetch("/", answer(gzip.compress(b"ok")[:-3], GZIP))
    assert fetch("/a.tar.gz", answer(bomb, GZIP))[0].path.read_bytes() == bomb
    for step in (1, 7, len(bomb)):
        unpacker, twice = Unpacker({"Content-Encoding": "gzip"}), bomb * 2
        chunks = [twice[start : start + step] for start in range(0, len(twice), step)]
        assert sum(len(piece) for chunk in chunks for piece in unpacker.feed(chunk)) == 4 << 20
        unpacker.finish()


@pytest.mark.parametrize(
    "header",
    [
        b"attachment; filename=\"x.pdf\"; filename*=UTF-8''Ol%C3%A1%201.pdf",
        b"attachment; filename*=iso-8859-1'pt'Ol%E1%201.pdf",
        b'inline; filename="Ol\xe1 1.pdf"',
        b"attachment;FileName=Ol\xc3\xa1 1.pdf;",
        b'filename="Ol%C3%A1%201.pdf"',
        b'attachment; filename="=?utf-8?B?T2zDoSAxLnBkZg==?="',
    ],
)
def test_a_name_is_read_as_browsers_read_it(fetch, header):
    assert fetch("/a", answer(b"ok", b"Content-Disposition: " + header))[0].filename == "Olá 1.pdf"


def test_a_name_comes_from_the_path_when_the_server_gives_none(fetch):
    assert offered_name("attachment") is None
    assert fetch("/Ol%E1.pdf", redirect(b"/blobs/9f3a"), answer())[0].filename == "Olá.pdf"


def test_a_kept_alive_connection_that_was_closed_costs_no_attempt(fetch):
    answers, server = post("/", answer(), None, answer(), times=2)
    assert ([each.status for each in answers], len(server.heads)) == ([200, 200], 3)
    assert fetch("/", redirect(b"/b"), None, answer())[1].targets == ["/", "/b", "/b"]
    with pytest.raises(NoAnswer, match="closed it before"):
        post("/", None, answer())


def test_an_address_that_stays_silent_does_not_hold_up_the_next():
    class Both(FakeResolver):
        async def resolve(self, *arguments):
            return await super().resolve(*arguments) + await super().resolve(*arguments)

    async def run():
        async with raw_server(answer()) as server:
            silent = (("127.0.0.2"), server.port)
            with ExitStack() as sockets:
                # With its backlog full, it answers no further SYN.
                sockets.enter_context(socket.create_server(silent, backlog=0))
                sockets.enter_context(socket.create_connection(silent))
                async with aclosing(Outbound(Both("127.0.0.2", "127.0.0.1"))) as outbound:
                    url = f"http://both.test:{server.port}"
                    return await outbound.post_bytes(url, {}, b"{}", **LIMITS)

    assert asyncio.run(run()).status == 200
