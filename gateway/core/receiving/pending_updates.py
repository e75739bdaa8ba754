"""Updates that came before their message, and cannot be applied without it."""

import hashlib
from collections.abc import Iterable

import msgspec
from sqlalchemy import bindparam, delete, select

from gateway.db.tables.messages import waiting_updates
from gateway.db.transaction import KEYS, Transaction
from gateway.model.updates import HistoryFilled, MessageDeleted, MessageEdited, Receipt

Waiting = MessageEdited | MessageDeleted | Receipt | HistoryFilled

_THESE = (waiting_updates.c.account_id == bindparam("account_id")) & (
    waiting_updates.c.wa_message_id.in_(KEYS)
)
_FIND = select(waiting_updates.c.payload).where(_THESE).order_by(waiting_updates.c.created_at)
_OLD = select(waiting_updates.c.wa_message_id).where(
    _THESE, waiting_updates.c.created_at <= bindparam("since")
)
_REMOVE = delete(waiting_updates).where(_THESE)


def keep(tx: Transaction, account_id: str, updates: Iterable[Waiting]) -> None:
    rows = [
        {
            "account_id": account_id,
            "wa_message_id": update.wa_message_id,
            "digest": _digest(update),
            "payload": update,
            "created_at": tx.steady,
        }
        for update in updates
    ]
    tx.upsert(waiting_updates, rows)


def take(tx: Transaction, account_id: str, wa_message_ids: Iterable[str]) -> list[Waiting]:
    """Removes those about these messages, and gives them oldest first."""
    rows = tx.among(_FIND, wa_message_ids, account_id=account_id)
    updates = msgspec.convert([row.payload for row in rows], list[Waiting])
    tx.change_among(_REMOVE, {each.wa_message_id for each in updates}, account_id=account_id)
    return sorted(updates, key=lambda update: update.at)


def waiting_since(
    tx: Transaction, account_id: str, wa_message_ids: Iterable[str], since: int
) -> set[str]:
    """Those of these messages for which an update has waited since then, or longer."""
    return {row[0] for row in tx.among(_OLD, wa_message_ids, account_id=account_id, since=since)}


def _digest(update: Waiting) -> bytes:
    # Each member of a group sends a receipt, and one of each status is enough.
    identity = update.status if isinstance(update, Receipt) else update
    return hashlib.sha256(msgspec.json.encode(identity)).digest()[:16]
