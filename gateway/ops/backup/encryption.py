"""Encrypts a stream under a passphrase, in chunks that are each authenticated.

    MAGIC, 16 bytes of salt, then chunks of AES-256-GCM with a key from scrypt

A chunk's nonce holds its number and whether it is the last (the STREAM construction), so chunks
cannot be reordered, dropped or cut off unnoticed. The last is the only one that is not full.
"""

import os
import unicodedata
from typing import IO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from gateway.base.errors import StartupError

MAGIC = b"wa-gateway encrypted backup 1\n"
CHUNK_BYTES = 1 << 16
_SALT_BYTES = _TAG_BYTES = 16


class _Chunks:
    def __init__(self, passphrase: str, salt: bytes) -> None:
        # Keyboards differ in how they compose an accented letter.
        typed = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
        self._cipher = AESGCM(Scrypt(salt, length=32, n=1 << 17, r=8, p=1).derive(typed))
        self.count = 0

    def seal(self, plain: bytes) -> bytes:
        return self._cipher.encrypt(self._next_nonce(len(plain)), plain, MAGIC)

    def unseal(self, sealed: bytes) -> bytes:
        return self._cipher.decrypt(self._next_nonce(len(sealed) - _TAG_BYTES), sealed, MAGIC)

    def _next_nonce(self, size: int) -> bytes:
        self.count += 1
        return self.count.to_bytes(11) + bytes([size < CHUNK_BYTES])


class Encrypting:
    """A file to write to. What was written cannot be read back unless `finish` is called."""

    def __init__(self, target: IO[bytes], passphrase: str) -> None:
        salt = os.urandom(_SALT_BYTES)
        self._target, self._chunks, self._held = target, _Chunks(passphrase, salt), bytearray()
        target.write(MAGIC + salt)

    def write(self, data: bytes) -> int:
        self._held += data
        while len(self._held) >= CHUNK_BYTES:
            self._target.write(self._chunks.seal(bytes(self._held[:CHUNK_BYTES])))
            del self._held[:CHUNK_BYTES]
        return len(data)

    def finish(self) -> None:
        self._target.write(self._chunks.seal(bytes(self._held)))


class Decrypting:
    """A file to read from, which gives only authenticated bytes. Raises InvalidTag for damage."""

    def __init__(self, source: IO[bytes], passphrase: str) -> None:
        salt = source.read(len(MAGIC) + _SALT_BYTES)[len(MAGIC) :]
        self._source, self._chunks = source, _Chunks(passphrase, salt)
        self._held, self._ended = bytearray(), False
        try:
            self._take_chunk()
        except InvalidTag:
            raise StartupError(
                "The passphrase is wrong, or the start of the backup is damaged."
            ) from None

    def read(self, size: int) -> bytes:
        while len(self._held) < size and not self._ended:
            self._take_chunk()
        data = bytes(self._held[:size])
        del self._held[:size]
        return data

    def _take_chunk(self) -> None:
        plain = self._chunks.unseal(self._source.read(CHUNK_BYTES + _TAG_BYTES))
        self._held += plain
        self._ended = len(plain) < CHUNK_BYTES
