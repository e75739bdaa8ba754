"""The media host: encrypted files, by path."""

import asyncio
import hashlib
import secrets
from contextlib import contextmanager

from aiohttp import web
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.padding import PKCS7

HOST = "media.test"
_MAC_BYTES = 10


class MediaHost:
    def __init__(self):
        self._files, self._stalled = {}, set()
        # Paths that only HOST serves. Other hosts redirect to a name without a certificate.
        self.on_named_host_only = set()
        self.routes = [
            web.post("/mms/{kind}/{hash}", self._on_upload),
            web.get("/files/{name}", self._on_download),
            web.get("/moved", self._on_moved),
        ]

    def upload(self, kind, data):
        """The fields that point a message at the file. `kind` is such as `image`."""
        media_key = secrets.token_bytes(32)
        cipher, mac = _keys(kind, media_key)
        padder, encryptor = PKCS7(128).padder(), cipher.encryptor()
        sealed = encryptor.update(padder.update(data) + padder.finalize())
        mac.update(sealed)
        sealed += mac.finalize()[:_MAC_BYTES]
        return {
            "directPath": self._keep(sealed),
            "mediaKey": media_key,
            "fileLength": len(data),
            "fileSha256": hashlib.sha256(data).digest(),
            "fileEncSha256": hashlib.sha256(sealed).digest(),
        }

    def publish(self, data):
        """Like `upload`, for a file that is not encrypted."""
        digest = hashlib.sha256(data).digest()
        return {"directPath": self._keep(data), "fileLength": len(data), "fileSha256": digest}

    def download(self, kind, part):
        """The file that a received `imageMessage` or its like points at."""
        cipher, _ = _keys(kind, part.mediaKey)
        data = cipher.decryptor().update(self._files[part.directPath][:-_MAC_BYTES])
        return data[: -data[-1]]

    def expire(self, fields):
        del self._files[fields["directPath"]]

    @contextmanager
    def stalling(self, fields):
        """Downloads of this file hang until the block ends."""
        self._stalled.add(fields["directPath"])
        try:
            yield
        finally:
            self._stalled.remove(fields["directPath"])

    def _keep(self, sealed):
        path = f"/files/{secrets.token_hex(8)}?v=1"
        self._files[path] = sealed
        return path

    async def _on_upload(self, request):
        path = self._keep(await request.read())
        return web.json_response({"url": f"https://{HOST}{path}", "direct_path": path})

    async def _on_moved(self, request):
        raise web.HTTPFound(request.query["to"])

    async def _on_download(self, request):
        path = f"{request.path}?v=1"
        while path in self._stalled:  # noqa: ASYNC110 - another thread changes it
            await asyncio.sleep(0.02)
        if path in self.on_named_host_only and request.host != HOST:
            raise web.HTTPFound(f"https://broken.whatsapp.net{path}")
        if path not in self._files:
            raise web.HTTPGone
        return web.Response(body=self._files[path])


def _keys(kind, media_key):
    purpose = f"WhatsApp {'Image' if kind == 'sticker' else kind.title()} Keys"
    keys = HKDF(SHA256(), 112, None, purpose.encode()).derive(media_key)
    mac = HMAC(keys[48:80], SHA256())
    mac.update(keys[:16])
    return Cipher(algorithms.AES(keys[16:48]), modes.CBC(keys[:16])), mac
