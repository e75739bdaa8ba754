"""The server's side of the Noise XX handshake, and the stanzas framed inside it."""

import asyncio
import hashlib
import itertools

from aiohttp import WSMsgType
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pyaileys.wabinary import decode_binary_node, encode_binary_node

from tests.support.fakewa.stanzas import curve, now, proto

_PROTOCOL = b"Noise_XX_25519_AESGCM_SHA256\0\0\0\0"
_PROLOGUE_BYTES = 4
_LENGTH_BYTES = 3


class Identity:
    """The server's key, certified by a root that exists for this run alone."""

    def __init__(self):
        self.root, intermediate, self.key = (curve.generate_keypair() for _ in range(3))
        self.chain = proto.CertChain(
            intermediate=_certificate(1, intermediate, signer=self.root),
            leaf=_certificate(2, self.key, signer=intermediate),
        ).SerializeToString()


def _certificate(serial, key, signer):
    details = proto.CertChain.NoiseCertificate.Details(
        serial=serial,
        issuerSerial=serial - 1,
        key=key.public,
        notBefore=now() - 3600,
        notAfter=now() + 86_400,
    ).SerializeToString()
    return {"details": details, "signature": curve.sign(signer.private, details)}


class _Cipher:
    def __init__(self, key):
        self._aes = AESGCM(key)
        self._nonces = (count.to_bytes(12, "big") for count in itertools.count())

    def seal(self, data, context=b""):
        return self._aes.encrypt(next(self._nonces), data, context)

    def open(self, data, context=b""):
        return self._aes.decrypt(next(self._nonces), data, context)


class _Handshake:
    def __init__(self):
        self._transcript = self._chain = _PROTOCOL

    def note(self, data):
        self._transcript = hashlib.sha256(self._transcript + data).digest()
        return data

    def split(self, secret=b""):
        keys = HKDF(SHA256(), 64, self._chain, b"").derive(secret)
        return keys[:32], keys[32:]

    def agree(self, ours, theirs):
        self._chain, key = self.split(curve.shared_key(ours.private, theirs))
        self._cipher = _Cipher(key)

    def seal(self, data):
        return self.note(self._cipher.seal(data, self._transcript))

    def open(self, data):
        opened = self._cipher.open(data, self._transcript)
        self.note(data)
        return opened


class Connection:
    """One client's socket. Reading raises ConnectionError once it is closed."""

    def __init__(self, socket):
        self.device = None
        self._socket, self._buffer, self._writing = socket, b"", asyncio.Lock()

    async def shake_hands(self, identity):
        state, ephemeral = _Handshake(), curve.generate_keypair()
        state.note(await self._take(_PROLOGUE_BYTES))
        hello = proto.HandshakeMessage.FromString(await self._read_frame()).clientHello
        state.note(hello.ephemeral)
        answer = {"ephemeral": state.note(ephemeral.public)}
        state.agree(ephemeral, hello.ephemeral)
        answer["static"] = state.seal(identity.key.public)
        state.agree(identity.key, hello.ephemeral)
        answer["payload"] = state.seal(identity.chain)
        await self._write_frame(proto.HandshakeMessage(serverHello=answer).SerializeToString())
        finish = proto.HandshakeMessage.FromString(await self._read_frame()).clientFinish
        self.client_key = state.open(finish.static)
        state.agree(ephemeral, self.client_key)
        self.greeting = proto.ClientPayload.FromString(state.open(finish.payload))
        self._incoming, self._outgoing = map(_Cipher, state.split())

    async def receive(self):
        return decode_binary_node(self._incoming.open(await self._read_frame()))

    async def send(self, stanza):
        async with self._writing:
            await self._write_frame(self._outgoing.seal(encode_binary_node(stanza)))

    async def close(self):
        await self._socket.close()

    async def _take(self, count):
        while len(self._buffer) < count:
            message = await self._socket.receive()
            if message.type != WSMsgType.BINARY:
                raise ConnectionError
            self._buffer += message.data
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    async def _read_frame(self):
        return await self._take(int.from_bytes(await self._take(_LENGTH_BYTES), "big"))

    async def _write_frame(self, data):
        await self._socket.send_bytes(len(data).to_bytes(_LENGTH_BYTES, "big") + data)
