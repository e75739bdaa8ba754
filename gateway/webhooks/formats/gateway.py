"""The gateway's own format: the event as it is logged, signed in two ways."""

from binascii import a2b_base64, b2a_base64

import msgspec

from gateway.base import clock
from gateway.base.clock import MINUTE, SECOND
from gateway.base.keys import sign
from gateway.db.transaction import Transaction
from gateway.model.events import CATALOGUE, PATTERNS, Envelope
from gateway.webhooks.formats.base import Format, Signing


def _test_body(tx: Transaction, event_id: str, name: str, account_id: str) -> bytes:
    data = msgspec.to_builtins(CATALOGUE[name].example) | {"_test": True}
    return msgspec.json.encode(Envelope(event_id, name, account_id, clock.iso(tx.now), data))


def _headers(signing: Signing) -> dict[str, str]:
    seconds = str(signing.at // SECOND)
    standard = f"{signing.event_id}.{seconds}.".encode() + signing.body
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "WhatsAppGateway-Webhook/1.0",
        "X-Webhook-Event": signing.event_type,
        "X-Webhook-Delivery-Id": signing.attempt_id,
        "X-Webhook-Timestamp": clock.iso(signing.at),
        "webhook-id": signing.event_id,
        "webhook-timestamp": seconds,
        "webhook-signature": " ".join([_standard(secret, standard) for secret in signing.secrets]),
    }
    names = ("X-Webhook-Signature", "X-Webhook-Signature-Next")
    for name, secret in zip(names, signing.secrets, strict=False):
        headers[name] = "sha256=" + sign(secret.encode(), signing.body).hex()
    return headers


def _standard(secret: str, content: bytes) -> str:
    """Standard Webhooks reads what follows `whsec_` as base64, which 64 hex digits also are."""
    key = a2b_base64(secret.removeprefix("whsec_"))
    return "v1," + b2a_base64(sign(key, content), newline=False).decode()


FORMAT = Format(
    catalogue=CATALOGUE,
    patterns=PATTERNS,
    translate=None,
    test_body=_test_body,
    headers=_headers,
    retry_count=5,
    timeout_seconds=15,
    retry_on="any",
    retry_schedule=(5 * SECOND, 25 * SECOND, 2 * MINUTE, 10 * MINUTE, 50 * MINUTE),
    has_grace=True,
)
