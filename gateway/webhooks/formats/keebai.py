"""The format of Keebai's hosted webhooks, for receivers that were written for them."""

from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec import Struct
from sqlalchemy import select

from gateway.base import clock
from gateway.base.clock import HOUR, MINUTE, SECOND
from gateway.base.keys import sign
from gateway.db.facts import INSTALLATION_ID, read_fact
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import KEYS, Transaction, Values
from gateway.model.events import Patterns
from gateway.webhooks.formats import keebai_data
from gateway.webhooks.formats.base import Format, Signing
from gateway.webhooks.formats.keebai_data import Channel, Json

_SOURCES = frozenset(keebai_data.SOURCES.values())
_ACCOUNTS = select(accounts.c.id, accounts.c.phone_number, accounts.c.sealed_config).where(
    accounts.c.id.in_(KEYS)
)


class _Envelope(Struct):
    id: str
    type: str
    occurred_at: str
    company_id: str | None
    channel_id: str
    data: Json


def _translate(tx: Transaction, events: Sequence[Values]) -> list[Values]:
    if not (events := [event for event in events if event["type"] in _SOURCES]):
        return []
    company_id = read_fact(tx, INSTALLATION_ID)
    channels = _channels(tx, {event["account_id"] for event in events})
    translated: list[Values] = []
    for event in events:
        logged, account_id = msgspec.json.decode(event["body"]), event["account_id"]
        if told := keebai_data.translate(logged, channels[account_id]):
            name, data = told
            body = _Envelope(event["id"], name, logged["timestamp"], company_id, account_id, data)
            translated.append({**event, "type": name, "body": msgspec.json.encode(body)})
    return translated


def _test_body(tx: Transaction, event_id: str, name: str, account_id: str) -> bytes:
    channel = _channels(tx, {account_id})[account_id]
    number = channel.phone_number or keebai_data.EXAMPLE_CHANNEL.phone_number
    data = keebai_data.example(name, channel._replace(phone_number=number)) | {"_test": True}
    company_id = read_fact(tx, INSTALLATION_ID)
    return msgspec.json.encode(
        _Envelope(event_id, name, clock.iso(tx.now), company_id, account_id, data)
    )


def _channels(tx: Transaction, account_ids: set[str]) -> dict[str, Channel]:
    """Of an account that was deleted, only the id is still known."""
    channels = {account_id: Channel(account_id) for account_id in account_ids}
    for account in tx.among(_ACCOUNTS, account_ids):
        config = tx.keys.unseal(account.sealed_config, dict[str, Any])
        channels[account.id] = Channel(
            config.get("phone_number_id") or config.get("instagram_account_id") or account.id,
            config.get("business_account_id"),
            account.phone_number,
        )
    return channels


def _headers(signing: Signing) -> dict[str, str]:
    seconds = str(signing.at // SECOND)
    signed = f"{seconds}.".encode() + signing.body
    digests = [sign(secret.encode(), signed).hex() for secret in signing.secrets]
    return {
        "Content-Type": "application/json",
        "User-Agent": "Keebai-Webhooks/1.0",
        "X-Keebai-Event-Id": signing.event_id,
        "X-Keebai-Event-Type": signing.event_type,
        "X-Keebai-Delivery-Id": signing.attempt_id,
        "X-Keebai-Timestamp": seconds,
        "X-Keebai-Signature": ",".join([f"t={seconds}", *(f"v1={each}" for each in digests)]),
    }


FORMAT = Format(
    catalogue=keebai_data.TYPES,
    patterns=Patterns(keebai_data.TYPES),
    translate=_translate,
    test_body=_test_body,
    headers=_headers,
    retry_count=4,
    timeout_seconds=10,
    retry_on="transient",
    retry_schedule=(MINUTE, 10 * MINUTE, 45 * MINUTE, 2 * HOUR),
    has_grace=False,
)
