"""Which requests go through GATEWAY_OUTBOUND_PROXY: those to public addresses."""

import asyncio
import ipaddress
import socket
import time
from contextlib import suppress
from typing import Any

from aiohttp.abc import AbstractResolver
from yarl import URL

from gateway.base.outbound import urls
from gateway.base.outbound.guard import Address, Guard, is_public, literal_address

LOOKUP_SECONDS = 3

_REMEMBER_SECONDS, _MOST_NAMES = 10, 1024
_LOCAL_ENDINGS = (".localhost", ".local", ".localdomain", ".internal", ".lan", ".home.arpa")


class Proxy:
    def __init__(self, url: str, resolver: AbstractResolver) -> None:
        # The login is kept out of the proxy's URL, because aiohttp's errors quote that URL.
        self._url, login = URL(url).origin(), urls.basic_auth(URL(url))
        self._login = {"Proxy-Authorization": login} if login else {}
        self._resolver = resolver
        self._known: dict[str, tuple[float, list[Address]]] = {}

    async def carries(self, url: URL, guard: Guard | None) -> bool:
        """Raises Blocked. The proxy may pick any of a name's addresses, so each must pass."""
        host, secure = str(url.raw_host), url.scheme == "https"
        literal = literal_address(host)
        if addresses := [literal] if literal else await self._addresses(host):
            if not any(map(is_public, addresses)):
                return False
            if guard:
                for address in addresses:
                    guard.check(host, address, secure=secure)
            return all(map(is_public, addresses))
        # A network with no way out often cannot resolve public names. The proxy can.
        name = host.rstrip(".")
        if "." not in name or name.endswith(_LOCAL_ENDINGS) or (guard and guard.names(host)):
            return False
        if guard and not (secure or guard.public_http):
            raise guard.needs_https(host)
        return True

    def options(self, url: URL, headers: dict[str, str]) -> dict[str, Any]:
        """For aiohttp. The login must stay out of a tunnel, where the target would read it."""
        if url.scheme == "https":
            return {"proxy": self._url, "proxy_headers": self._login, "headers": headers}
        return {"proxy": self._url, "headers": headers | self._login}

    async def _addresses(self, host: str) -> list[Address]:
        until, addresses = self._known.get(host, (0, []))
        if until < time.monotonic():
            addresses = []
            with suppress(OSError):
                async with asyncio.timeout(LOOKUP_SECONDS):
                    found = await self._resolver.resolve(host, 0, socket.AF_UNSPEC)
                addresses = [ipaddress.ip_address(each["host"]) for each in found]
            if len(self._known) >= _MOST_NAMES:
                self._known.clear()
            self._known[host] = time.monotonic() + _REMEMBER_SECONDS, addresses
        return addresses
