"""Signed links to files. Whoever has one can read that file, and no other."""

import hmac

from msgspec.structs import asdict

from gateway.base import clock
from gateway.base.errors import GatewayError, Gone
from gateway.base.keys import Keys
from gateway.db.transaction import Transaction
from gateway.model.media import Media, MediaRef


class BadLink(GatewayError):
    status = 403


def link_to(tx: Transaction, media_id: str) -> str:
    """Outlasts an event made now. It is the same all day, so that browsers can cache the file."""
    last_day = tx.steady // clock.DAY + tx.settings.retention_days + 2
    expires = str(last_day * clock.DAY // clock.SECOND)
    query = f"expires={expires}&signature={_signature(tx.keys, media_id, expires)}"
    return f"{tx.settings.public_url}/v1/media/{media_id}?{query}"


def media_view(tx: Transaction, file: MediaRef) -> Media:
    return Media(url=link_to(tx, file.id), **asdict(file))


def check_link(keys: Keys, media_id: str, expires: str, signature: str) -> None:
    if not hmac.compare_digest(signature.encode(), _signature(keys, media_id, expires).encode()):
        raise BadLink(
            "MEDIA_LINK_INVALID", "The link's signature is wrong. Use media.url exactly as given."
        )
    if int(expires) * clock.SECOND < clock.steady():
        raise Gone("MEDIA_LINK_EXPIRED", "The link has expired. Read the message for a new one.")


def _signature(keys: Keys, media_id: str, expires: str) -> str:
    signed = f"{media_id}/{expires}".encode()
    return hmac.digest(keys.derive("media-links"), signed, "sha256")[:20].hex()
