"""Linking a device, by QR code or by pair code."""

import asyncio
import base64
import hashlib
import hmac
import itertools
import secrets

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from tests.support.fakewa.devices import Device
from tests.support.fakewa.stanzas import SERVER, child, curve, node, now, proto, text_in, user_of

_REFERENCE = node("link_code_pairing_ref", {}, b"reference")


class Pairing:
    def __init__(self):
        # By the client's Noise key.
        self.devices, self._waiting = {}, {}
        # By phone number.
        self._hellos, self._finishes = {}, {}
        # Faults, by phone number: what a request for a code raises, such as a Refusal.
        self.code_faults = {}
        self._device_numbers = itertools.cycle(range(1, 100))

    async def offer_codes(self, connection, count):
        self._waiting[connection.client_key] = connection
        references = [node("ref", {}, f"2@{secrets.token_hex(16)}".encode()) for _ in range(count)]
        await connection.send(_request("codes", node("pair-device", {}, references)))

    async def scan(self, phone, qr):
        fields = qr.split("#")[-1].split(",")
        client_key, identity, secret = map(base64.b64decode, fields[1:4])
        return await self._link(phone, self._waiting.pop(client_key), identity, secret)

    def on_code_request(self, connection, request):
        number = user_of(request.attrs["jid"])
        if fault := self.code_faults.get(number):
            raise fault
        if request.attrs["stage"] == "companion_hello":
            self._hellos[number] = connection, request
        else:
            self._finishes.pop(number).set_result(request)
        return [node("link_code_companion_reg", {}, [_REFERENCE])]

    def browser_shown_to(self, phone):
        """The name in the phone's prompt for a code."""
        return text_in(child(self._hellos[phone.number][1], "companion_platform_display"))

    async def enter_code(self, phone, code):
        """Raises InvalidTag for a wrong code."""
        connection, hello = self._hellos.pop(phone.number)
        ephemeral, code = curve.generate_keypair(), code.replace("-", "")
        wrapped = child(hello, "link_code_pairing_wrapped_companion_ephemeral_pub").content
        shared = curve.shared_key(ephemeral.private, _toggle(code, wrapped)[48:])
        finished = self._finishes[phone.number] = asyncio.get_running_loop().create_future()
        ours = _toggle(code, secrets.token_bytes(48) + ephemeral.public)
        keys = [
            _REFERENCE,
            node("link_code_pairing_wrapped_primary_ephemeral_pub", {}, ours),
            node("primary_identity_pub", {}, phone.identity.public),
        ]
        attributes = {"from": SERVER, "type": "link_code_companion_reg", "id": "code", "t": now()}
        await connection.send(
            node("notification", attributes, [node("link_code_companion_reg", {}, keys)])
        )
        sealed = child(await finished, "link_code_pairing_wrapped_key_bundle").content
        key = _derive(shared, sealed[:32], b"link_code_pairing_key_bundle_encryption_key")
        bundle = AESGCM(key).decrypt(sealed[32:44], sealed[44:], None)
        identity, entropy = bundle[:32], bundle[64:]
        material = shared + curve.shared_key(phone.identity.private, identity) + entropy
        return await self._link(phone, connection, identity, _derive(material, None, b"adv_secret"))

    async def _link(self, phone, connection, identity, secret):
        device = Device(phone, next(self._device_numbers), connection.greeting.devicePairingData)
        self.devices[connection.client_key] = device
        details = proto.ADVDeviceIdentity(rawId=1, timestamp=now(), keyIndex=1).SerializeToString()
        signed = proto.ADVSignedDeviceIdentity(
            details=details,
            accountSignatureKey=phone.identity.public,
            accountSignature=curve.sign(phone.identity.private, b"\x06\x00" + details + identity),
        ).SerializeToString()
        proof = proto.ADVSignedDeviceIdentityHMAC(
            details=signed, hmac=hmac.digest(secret, signed, "sha256")
        )
        parts = [
            node("device-identity", {}, proof.SerializeToString()),
            node("device", {"jid": device.jid, "lid": device.lid}),
            node("platform", {"name": "android"}),
        ]
        await connection.send(_request("paired", node("pair-success", {}, parts)))
        return device


def _request(stanza_id, content):
    attributes = {"from": SERVER, "type": "set", "id": stanza_id, "xmlns": "md", "t": now()}
    return node("iq", attributes, [content])


def _toggle(code, wrapped):
    """Encrypts or decrypts the public key that follows a salt and an IV."""
    key = hashlib.pbkdf2_hmac("sha256", code.encode(), wrapped[:32], 2**17)
    cipher = Cipher(algorithms.AES(key), modes.CTR(wrapped[32:48]))
    return wrapped[:48] + cipher.encryptor().update(wrapped[48:])


def _derive(material, salt, purpose):
    return HKDF(SHA256(), 32, salt, purpose).derive(material)
