"""GATEWAY_OUTBOUND_PROXY. The proxy here is on loopback, and connects to nothing else."""

import asyncio
import base64
import socket
import traceback
from contextlib import aclosing, suppress

import pytest
from aiohttp import connector

from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Guard, is_public
from tests.base.test_guard import FakeResolver
from tests.support.fakewa.tls import server_context
from tests.support.gateway import Gateway
from tests.support.isolation import require_isolation
from tests.support.raw_server import answer, raw_server
from tests.support.waiting import wait_for

WEBHOOKS = Guard.parse("GATEWAY_PRIVATE_TARGETS", "127.0.0.1")
MEDIA = Guard.parse("GATEWAY_PRIVATE_MEDIA_SOURCES", "", public_http=True)
LOGIN = base64.b64encode(b"ana:s3cr@t")
PUBLIC = "127.0.0.9"


class Names(FakeResolver):
    async def resolve(self, host, port=0, family=socket.AF_INET):
        known = {"public.test": [PUBLIC], "own.test": ["127.0.0.1"]}
        known["both.test"] = [PUBLIC, "127.0.0.3"]
        if host not in known:
            raise socket.gaierror
        return [(await FakeResolver(each).resolve(host, port))[0] for each in known[host]]


@pytest.fixture(autouse=True)
def one_loopback_address_counts_as_public(monkeypatch):
    for module in ("guard", "proxy"):
        name = f"gateway.base.outbound.{module}.is_public"
        monkeypatch.setattr(name, lambda address: str(address) == PUBLIC or is_public(address))


async def post(proxy_port, url, guard):
    proxy = f"http://ana:s3cr%40t@127.0.0.1:{proxy_port}"
    async with aclosing(Outbound(Names(), proxy)) as outbound:
        return await outbound.post_bytes(url, {}, b"{}", guard=guard, seconds=20, max_bytes=9)


@pytest.mark.parametrize("host", ["public.test", "known-to-the-proxy.test"])
def test_https_goes_through_a_tunnel_that_hides_the_login(host, tmp_path, monkeypatch):
    tls, asked = server_context(tmp_path / "ca.pem", [host]), []
    trusting = connector._make_ssl_context(True)
    trusting.load_verify_locations(tmp_path / "ca.pem")
    monkeypatch.setattr(connector, "_SSL_CONTEXT_VERIFIED", trusting)

    async def pipe(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(9999):
                writer.write(data)
        writer.close()

    async def run():
        async def tunnel(reader, writer):
            asked.append(await reader.readuntil(b"\r\n\r\n"))
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target.port)
            writer.write(b"HTTP/1.1 200 Connection established\r\n\r\n")
            await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

        async with (
            raw_server(answer(), ssl=tls) as target,
            await asyncio.start_server(tunnel, "127.0.0.1") as proxy,
        ):
            got = await post(proxy.sockets[0].getsockname()[1], f"https://{host}/a%3A", WEBHOOKS)
        return got, target

    got, target = asyncio.run(run())
    assert (got.body, target.targets) == (b"ok", ["/a%3A"])
    assert asked[0].startswith(f"CONNECT {host}:443 ".encode())
    assert LOGIN in asked[0]
    assert LOGIN not in target.heads[0]


def test_plain_http_is_forwarded_and_private_targets_go_direct():
    async def run():
        async with raw_server(answer()) as proxy, raw_server(*[answer()] * 3) as own:
            await post(proxy.port, "http://public.test/a%3A?b=%2F", MEDIA)
            await post(proxy.port, f"http://own.test:{own.port}", WEBHOOKS)
            await post(proxy.port, own.url, WEBHOOKS)
            await post(proxy.port, own.url, None)
        return proxy, own

    proxy, own = asyncio.run(run())
    assert proxy.targets == ["http://public.test/a%3A?b=%2F"]
    assert b"Proxy-Authorization: Basic " + LOGIN in proxy.heads[0]
    assert [LOGIN in head for head in own.heads] == [False] * 3


@pytest.mark.parametrize(
    ("url", "guard", "cause"),
    [
        ("https://own.test", MEDIA, "blocked"),
        ("https://127.0.0.3", MEDIA, "blocked"),
        ("https://both.test", MEDIA, "blocked"),
        ("http://public.test", WEBHOOKS, "blocked"),
        ("http://unknown.test", WEBHOOKS, "blocked"),
        ("https://intranet", MEDIA, "dns"),
        ("https://wiki.internal", MEDIA, "dns"),
    ],
)
def test_the_guard_still_applies(url, guard, cause):
    async def run():
        async with raw_server() as proxy:
            with pytest.raises(NoAnswer) as failure:
                await post(proxy.port, url, guard)
        return failure.value.cause, proxy.heads

    assert asyncio.run(run()) == (cause, [])


@pytest.mark.parametrize(
    ("scheme", "reply", "words"),
    [
        ("https", answer(status=b"407 Login"), "user and password"),
        ("http", answer(status=b"407 Login"), "user and password"),
        ("https", answer(status=b"403 Denied"), "did not connect to public.test"),
        ("https", None, "no connection"),
        ("https", "down", "cannot reach the proxy"),
    ],
)
def test_a_proxy_that_fails_is_named_and_its_password_is_not(scheme, reply, words):
    async def run():
        url = f"{scheme}://public.test"
        async with raw_server(reply) as proxy:
            if reply != "down":
                await post(proxy.port, url, MEDIA)
        await post(proxy.port, url, MEDIA)

    with pytest.raises(NoAnswer, match=words) as failure:
        asyncio.run(run())
    assert not failure.value.sent
    logged = "".join(traceback.format_exception(failure.value))
    assert "s3cr" not in logged
    assert LOGIN.decode() not in logged


def test_a_running_gateway_uses_the_setting(tmp_path):
    require_isolation()

    def use(proxy):
        gateway = Gateway(
            tmp_path, GATEWAY_OUTBOUND_PROXY=proxy.url.replace("//", "//ana:s3cr%40t@")
        )
        try:
            account = gateway.start().account()
            media = {"url": "http://files.test/bill.php?sig=a%2F"}
            sent = account.send(None, type="document", media=media)
            account.webhook("https://bot.test/hook", ["message.received"])
            account.receive()
            wait_for(lambda: len(proxy.heads) > 1, "the webhook's tunnel")
            return sent["media"]["filename"]
        finally:
            gateway.kill()

    async def run():
        pdf = answer(b"%PDF-1.4", b"Content-Type: text/html")
        async with raw_server(pdf, *[answer(status=b"403 Denied")] * 9) as proxy:
            return await asyncio.to_thread(use, proxy), proxy.targets[:2]

    targets = ["http://files.test/bill.php?sig=a%2F", "bot.test:443"]
    assert asyncio.run(run()) == ("bill.pdf", targets)
