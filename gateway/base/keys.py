"""The keys derived from the installation's secret: one for each purpose."""

import hmac
import os
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

T = TypeVar("T")

_NONCE_BYTES = 12


class Keys:
    def __init__(self, secret: str) -> None:
        self._secret = secret.encode()
        self._cipher = AESGCM(self.derive("storage"))

    def derive(self, purpose: str) -> bytes:
        return hmac.digest(self._secret, f"whatsapp-gateway/{purpose}".encode(), "sha256")

    def seal(self, value: Any) -> bytes:
        """Encrypts anything that JSON can hold."""
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, msgspec.json.encode(value), None)

    def unseal(self, sealed: bytes, kind: type[T]) -> T:
        plain = self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], None)
        return msgspec.json.decode(plain, type=kind)


def sign(key: bytes, content: bytes) -> bytes:
    signer = _keyed(key).copy()
    signer.update(content)
    return signer.digest()


@lru_cache(maxsize=1024)
def _keyed(key: bytes) -> hmac.HMAC:
    """With OpenSSL 3, setting a key up costs more than signing a message with it."""
    return hmac.new(key, None, "sha256")
