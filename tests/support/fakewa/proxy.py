"""The way in. Whatever host a client asks for, the tunnel ends at the fake."""

import asyncio
import base64
import re
import time
from contextlib import suppress

from tests.support.fakewa.loop import blocking


class Proxy:
    """An account with a proxy of its own can have faults that no other account sees."""

    def __init__(self, target):
        self.offline = False
        self.closes_before_qr = False
        # The attributes of a <failure> that answers a client which is not paired.
        self.pairing_failure = None
        # With six, the client shows the first for 60 s. Any other code lasts 20 s.
        self.qr_codes = 6
        self.dialled_at = []
        self.last_credentials = b""
        self._target, self._tunnels = target, {}

    async def start(self, scheme, tls):
        self._handshake = self._socks5 if scheme == "socks5" else self._connect
        host, tls = ("localhost", tls) if scheme == "https" else ("127.0.0.1", None)
        self._listener = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=tls)
        self.url = f"{scheme}://{host}:{self._listener.sockets[0].getsockname()[1]}"
        return self

    def stop(self):
        self._listener.close()
        self._cut_tunnels()

    def carries(self, port):
        return port in self._tunnels

    @blocking
    async def go_offline(self):
        """Cuts the connections and refuses new ones, until `offline` is cleared."""
        self.offline = True
        self._cut_tunnels()

    def _cut_tunnels(self):
        for client in self._tunnels.values():
            client.transport.abort()

    async def _serve(self, from_client, to_client):
        with suppress(OSError, asyncio.IncompleteReadError):
            granted = await self._handshake(from_client, to_client)
            self.dialled_at.append(time.monotonic())
            if not self.offline:
                from_server, to_server = await asyncio.open_connection(*self._target)
                port = to_server.get_extra_info("sockname")[1]
                self._tunnels[port] = to_client
                to_client.write(granted)
                await asyncio.gather(_copy(from_client, to_server), _copy(from_server, to_client))
                self._tunnels.pop(port, None)
        to_client.close()

    async def _connect(self, from_client, to_client):
        request = await from_client.readuntil(b"\r\n\r\n")
        if found := re.search(rb"Proxy-Authorization: Basic (\S+)", request):
            self.last_credentials = base64.b64decode(found[1])
        return b"HTTP/1.1 200 OK\r\n\r\n"

    async def _socks5(self, from_client, to_client):
        """With a password (RFC 1928 and 1929). Each field follows its length."""
        read = from_client.readexactly

        async def field(skipped):
            return await read((await read(skipped + 1))[-1])

        await field(1)  # the methods on offer
        to_client.write(b"\5\2")
        self.last_credentials = await field(1) + b":" + await field(0)
        to_client.write(b"\1\0")
        await field(4)  # the host, by name
        await read(2)  # its port
        return b"\5\0\0\1" + bytes(6)


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(65_536):
            writer.write(data)
            await writer.drain()
    writer.close()
