"""Only loopback is ever dialled here: other addresses are judged without a connection."""

import asyncio
import ipaddress
import socket
from contextlib import aclosing

import pytest
from aiohttp.abc import AbstractResolver

from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Blocked, Guard

SETTING = "GATEWAY_PRIVATE_TARGETS"


class FakeResolver(AbstractResolver):
    """Gives the next of `addresses` at each look-up, and then keeps to the last."""

    def __init__(self, *addresses):
        self.addresses = list(addresses)

    async def resolve(self, host, port=0, family=socket.AF_INET):
        address = self.addresses.pop(0) if len(self.addresses) > 1 else self.addresses[0]
        found = {"hostname": host, "host": address, "port": port, "family": socket.AF_INET}
        return [found | {"proto": 0, "flags": socket.AI_NUMERICHOST}]

    async def close(self):
        pass


@pytest.fixture(params=["request", "post_bytes"])
def check_then_post(request):
    """Once for each way out."""

    async def run(url, allowed, resolver, *, check=True):
        guard = Guard.parse(SETTING, allowed)
        limits = {"guard": guard, "seconds": 20, "max_bytes": 10}
        async with aclosing(Outbound(resolver)) as outbound:
            if check:
                await outbound.check(url, guard)
            if request.param == "request":
                return await outbound.request("POST", url, **limits)
            return await outbound.post_bytes(url, {}, b"{}", **limits)

    return lambda *arguments, **options: asyncio.run(run(*arguments, **options))


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "100.64.0.1"),
        *("169.254.0.1", "192.0.0.8", "224.0.0.1", "::", "::1", "fe80::1", "fd00::1", "fec0::1"),
        *("::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::10.0.0.1", "2002:a00:1::"),
    ],
)
def test_addresses_that_are_not_public(address):
    with pytest.raises(Blocked, match=f"add bot to {SETTING}"):
        Guard(SETTING).check("bot", ipaddress.ip_address(address), secure=True)


def test_a_public_address_needs_https():
    public = ipaddress.ip_address("93.184.215.14")
    Guard(SETTING).check("example.com", public, secure=True)
    with pytest.raises(Blocked, match="Use https://"):
        Guard(SETTING).check("example.com", public, secure=False)


@pytest.mark.parametrize("allowed", ["n8n", "N8N.", "127.0.0.0/8", "other, 127.0.0.1"])
def test_an_allowed_name_or_network_is_reached(check_then_post, receiver, allowed):
    url = f"http://n8n:{receiver.port}/x"
    assert check_then_post(url, allowed, FakeResolver("127.0.0.1")).status == 200
    assert receiver.requests[0].headers["Host"] == f"n8n:{receiver.port}"


@pytest.mark.parametrize(
    "host",
    ["n8n", "127.0.0.1", "127.1", "2130706433", "0x7f.0.0.1", "[::ffff:127.0.0.1]", "①27.0.0.1"],
)
def test_every_spelling_is_refused_on_saving_and_on_calling(check_then_post, receiver, host):
    url = f"http://{host}:{receiver.port}/"
    with pytest.raises(ValueError, match=SETTING):
        check_then_post(url, "", FakeResolver("127.0.0.1"))
    with pytest.raises(NoAnswer, match=SETTING):
        check_then_post(url, "", FakeResolver("127.0.0.1"), check=False)
    assert receiver.requests == []


def test_a_name_that_changes_after_the_check_is_refused(check_then_post, receiver):
    rebinding = FakeResolver("127.0.0.2", "127.0.0.1")
    with pytest.raises(NoAnswer, match=SETTING):
        check_then_post(f"http://bot:{receiver.port}/", "127.0.0.2", rebinding)
    assert receiver.requests == []
