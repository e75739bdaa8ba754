"""HMAC-SHA256, for keys that sign many messages."""

import hmac
from functools import lru_cache


def sign(key: bytes, content: bytes) -> bytes:
    signer = _keyed(key).copy()
    signer.update(content)
    return signer.digest()


@lru_cache(maxsize=1024)
def _keyed(key: bytes) -> hmac.HMAC:
    """With OpenSSL 3, setting a key up costs more than signing a message with it."""
    return hmac.new(key, None, "sha256")
