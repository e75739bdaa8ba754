"""Remembers removed messages by a digest of their id, so that a repeat does not bring one back."""

import hashlib
from collections.abc import Iterable

from sqlalchemy import bindparam, select

from gateway.accounts.tables import seen_updates
from gateway.db.transaction import KEYS, Transaction

_BURIED = select(seen_updates.c.digest).where(
    seen_updates.c.account_id == bindparam("account_id"), seen_updates.c.digest.in_(KEYS)
)


def bury(tx: Transaction, messages: Iterable[tuple[str, str]]) -> None:
    """Each is an account's id and a WhatsApp id."""
    rows = [
        {"account_id": account_id, "digest": _digest(wa_message_id), "created_at": tx.steady}
        for account_id, wa_message_id in messages
    ]
    tx.upsert(seen_updates, rows)


def buried(tx: Transaction, account_id: str, wa_message_ids: Iterable[str]) -> set[str]:
    by_digest = {_digest(each): each for each in wa_message_ids}
    return {by_digest[row.digest] for row in tx.among(_BURIED, by_digest, account_id=account_id)}


def _digest(wa_message_id: str) -> bytes:
    return hashlib.sha256(b"message " + wa_message_id.encode()).digest()[:16]
