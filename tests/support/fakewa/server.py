"""The server: it accepts clients, and passes their stanzas on."""

import hashlib
import itertools
import socket
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from tests.support.fakewa import media, queries, tls
from tests.support.fakewa.groups import Group
from tests.support.fakewa.home_page import HomePage
from tests.support.fakewa.loop import blocking
from tests.support.fakewa.noise import Connection, Identity
from tests.support.fakewa.pairing import Pairing
from tests.support.fakewa.phones import Phone
from tests.support.fakewa.proxy import Proxy
from tests.support.fakewa.stanzas import SERVER, Refusal, child, children, node, now, user_of


class FakeWhatsApp:
    """A context manager. A gateway started with `environment` brings its linked accounts here."""

    def __init__(self, folder):
        interfaces = [name for _, name in socket.if_nameindex()]
        assert interfaces == ["lo"], "Run this in a network namespace with loopback alone."
        self.media, self.pairing = media.MediaHost(), Pairing()
        self.home_page = HomePage()
        # Any other revision of the client gets a 405.
        self.accepted_revisions = range(1 << 32)
        # The version of each client that has connected, in order.
        self.announced = []
        # Phones are listed under their number and under their privacy id.
        self.phones, self.other_spellings, self.groups = {}, {}, {}
        self.certificate_file = Path(folder) / "fakewa.pem"
        self._identity, self._proxies = Identity(), []
        self._numbers = map(str, itertools.count(15_550_200_001))

    def __enter__(self):
        self._listen()
        self.port = self._runner.addresses[0][1]
        self.environment = {
            "GATEWAY_WHATSAPP_PROXY": self.proxy().url,
            "PYTHONPATH": str(Path(__file__).with_name("site")),
            "FAKEWA_ROOT": self._identity.root.public.hex(),
            "SSL_CERT_DIR": str(self.certificate_file.parent),
        }
        return self

    @blocking
    async def __exit__(self, *_):
        for proxy in self._proxies:
            proxy.stop()
        await self._runner.cleanup()

    def phone(self, number=None, *, name="Contact", hides_number=False, also_spelt=None):
        """`also_spelt` is a number whose look-up gives this phone."""
        phone = Phone(self, number or next(self._numbers), name, hides_number)
        self.phones[phone.number] = self.phones[user_of(phone.lid)] = phone
        if also_spelt:
            self.other_spellings[also_spelt] = phone
        return phone

    def group(self, name, admin, *members):
        group = Group(name, [admin, *members])
        self.groups[group.jid] = group
        return group

    @blocking
    async def proxy(self, scheme="http"):
        self._proxies.append(await Proxy(self._runner.addresses[0]).start(scheme, self._tls))
        return self._proxies[-1]

    @blocking
    async def _listen(self):
        app = web.Application(client_max_size=1 << 28)
        app.add_routes([web.get("/ws/chat", self._serve), web.get("/", self.home_page.serve)])
        app.add_routes(self.media.routes)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await self._runner.setup()
        hosts = ["web.whatsapp.com", "mmg.whatsapp.net", media.HOST, "localhost"]
        self._tls = tls.server_context(self.certificate_file, hosts)
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._tls).start()

    async def _serve(self, request):
        port = request.transport.get_extra_info("peername")[1]
        # A client that dials `port` itself gets the faults of the usual proxy.
        proxy = next((each for each in self._proxies if each.carries(port)), self._proxies[0])
        websocket = web.WebSocketResponse(max_msg_size=0, timeout=0.2)
        await websocket.prepare(request)
        connection = Connection(websocket)
        try:
            with suppress(ConnectionError):
                await connection.shake_hands(self._identity)
                await self._greet(connection, proxy)
                while True:
                    await self._handle(connection, await connection.receive())
        finally:
            if connection.device and connection.device.connection is connection:
                connection.device.connection = None
        return websocket

    async def _greet(self, connection, proxy):
        version = connection.greeting.userAgent.appVersion
        self.announced.append(f"{version.primary}.{version.secondary}.{version.tertiary}")
        build = connection.greeting.devicePairingData.buildHash
        is_consistent = build in (b"", hashlib.md5(self.announced[-1].encode()).digest())
        if version.tertiary not in self.accepted_revisions or not is_consistent:
            await connection.send(node("failure", {"reason": 405}))
        elif device := self.pairing.devices.get(connection.client_key):
            await device.log_in(connection)
        elif not connection.greeting.HasField("devicePairingData"):
            await connection.send(node("failure", {"reason": 401}))
        elif proxy.pairing_failure:
            await connection.send(node("failure", proxy.pairing_failure))
        elif proxy.closes_before_qr:
            await connection.close()
        else:
            await self.pairing.offer_codes(connection, proxy.qr_codes)

    async def _handle(self, connection, stanza):
        if device := connection.device:
            device.sent.append(stanza)
        match stanza.tag:
            case "iq" if not (device and device.ignores_queries):
                await self._answer(connection, stanza)
            case "message":
                await self._forward(device, stanza)
            case "ack" | "receipt" if device:
                device.unacknowledged.pop(stanza.attrs["id"], None)

    async def _answer(self, connection, query):
        if child(query, "pair-device-sign"):
            await connection.send(node("stream:error", {"code": 515}))  # "log in again"
        elif query.attrs["type"] in ("get", "set"):
            try:
                kind, content = "result", await queries.answer(self, connection, query)
            except Refusal as refusal:
                kind, content = "error", [refusal.stanza]
            attributes = {"from": SERVER, "type": kind, "id": query.attrs["id"]}
            await connection.send(node("iq", attributes, content))

    async def _forward(self, device, stanza):
        chat = stanza.attrs["to"]
        if not device.send_error:
            for copy in children(child(stanza, "participants"), "to"):
                phone = self.phones[user_of(copy.attrs["jid"])]
                await phone.take(device, stanza, child(copy, "enc"))
            if "device_fanout" in stanza.attrs:  # For the one device that asked for it again.
                await self.phones[user_of(chat)].take(device, stanza, child(stanza, "enc"))
            audience = device.phone.status_audience if chat == "status@broadcast" else []
            for member in self.groups[chat].members if chat in self.groups else audience:
                await member.take(device, stanza, child(stanza, "enc"))
        if not device.swallows_acks:
            attributes = {"class": "message", "id": stanza.attrs["id"], "from": chat, "t": now()}
            await device.write(node("ack", attributes | {"error": device.send_error}))
