"""Moves an outgoing message's status forward, never back, with each event once."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, select, update

from gateway.base import clock
from gateway.base.ids import new_id
from gateway.core.events.log import NewEvent, emit
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.messages.rows import message_view, new_row
from gateway.core.messages.tombstones import with_tombstones
from gateway.core.receiving import held_updates
from gateway.core.subscribers import subscribers_of
from gateway.db.tables.messages import OF_ACCOUNT, messages
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.content import Content, Failure
from gateway.model.messages import MessageRow, Status
from gateway.model.updates import Receipt

# A receipt that proves arrival outranks a failure, as when one of a person's devices failed.
_ORDER = ("scheduled", "queued", "unknown", "sent", "failed", "delivered", "read")
_RANK = {status: rank for rank, status in enumerate(_ORDER)}
_PROGRESS: tuple[Status, ...] = ("sent", "delivered", "read")
_PROGRESS_COLUMNS = ("wa_message_id", "status", "error", "sent_at")
# How long a status waits for the echo of its message, on a number that is used on a phone too.
ECHO_WAIT = 10 * clock.SECOND
_RECENT_MESSAGES = 500

_OURS = select(messages).where(OF_ACCOUNT)
_BY_IDS = _OURS.where(messages.c.id.in_(KEYS))
_BY_WA_IDS = _OURS.where(messages.c.wa_message_id.in_(KEYS))
_RECENT_ORIGINS = (
    select(messages.c.origin)
    .where(messages.c.account_id == bindparam("account_id"))
    .order_by(messages.c.id.desc())
    .limit(_RECENT_MESSAGES)
)
_SAVE = update(messages).where(messages.c.id == bindparam("message_id"))


def advance(
    tx: Transaction, row: MessageRow, status: Status, at: int, error: Failure | None = None
) -> list[NewEvent]:
    """Changes `row` in place. A status implies those before it, so they get their events too."""
    steps = _PROGRESS[: _PROGRESS.index(status) + 1] if status in _PROGRESS else (status,)
    events = []
    for step in steps:
        if _RANK[step] <= _RANK[row["status"]]:
            continue
        row.update(status=step, error=error)
        if step in _PROGRESS:
            row["sent_at"] = row["sent_at"] or at
        data = message_view(tx, row)
        events.append(NewEvent(f"message.{step}", row["account_id"], data, row["chat_id"]))
    return events


def save_progress(tx: Transaction, rows: Sequence[MessageRow]) -> None:
    changes: list[dict[str, Any]] = [
        {"message_id": row["id"]} | {name: row[name] for name in _PROGRESS_COLUMNS} for row in rows
    ]
    tx.each(_SAVE, changes)


def take_receipts(tx: Transaction, account: Record, receipts: Sequence[Receipt]) -> None:
    stored = [
        *tx.among(_BY_WA_IDS, {each.wa_message_id for each in receipts}, account_id=account.id),
        *tx.among(_BY_IDS, {each.message_id for each in receipts} - {None}, account_id=account.id),
    ]
    by_id = {row.id: row._asdict() for row in stored}
    by_wa_id = {row["wa_message_id"]: row for row in by_id.values()}
    strays = [
        each
        for each in receipts
        if each.chat and each.wa_message_id not in by_wa_id and each.message_id not in by_id
    ]
    awaited = _wait_for_echoes(tx, account, strays)
    changed, events, early = {}, [], []
    for receipt in receipts:
        row = by_wa_id.get(receipt.wa_message_id) or by_id.get(receipt.message_id)
        if row is None and receipt.wa_message_id not in awaited:
            row = _adopt(tx, account, receipt)
        if row is None or row["direction"] != "outgoing":
            if row is None or row["placeholder"] == "change":
                early.append(receipt)
            continue
        row["wa_message_id"] = row["wa_message_id"] or receipt.wa_message_id
        by_wa_id[receipt.wa_message_id] = changed[row["id"]] = row
        told = advance(tx, row, receipt.status, receipt.at, receipt.error)
        if not receipt.history:
            events += told
        elif told and row["status"] == "failed":  # An old failure needs nobody's attention.
            tx.execute(update(messages).filter_by(id=row["id"]).values(dismissed_at=tx.now))
    held_updates.hold_for_message(tx, account.id, early)
    save_progress(tx, list(changed.values()))
    emit(tx, events)
    for subscriber in subscribers_of(tx):
        subscriber.statuses_changed(tx, list(changed.values()))


def _wait_for_echoes(tx: Transaction, account: Record, strays: Sequence[Receipt]) -> set[str]:
    """The ids of the messages whose echo may follow, and give `message.sent` its content.

    Their receipts are taken in again after the wait, in case it never does.
    """
    if not strays or "phone" not in tx.scalars(_RECENT_ORIGINS, {"account_id": account.id}):
        return set()
    ids = {each.wa_message_id for each in strays}
    ids -= with_tombstones(tx, account.id, ids)
    ids -= held_updates.held_since(tx, account.id, ids, tx.steady - ECHO_WAIT)
    waiting = [each for each in strays if each.wa_message_id in ids]
    held_updates.hold_for_message(tx, account.id, waiting, tx.steady + ECHO_WAIT)
    return ids


def _adopt(tx: Transaction, account: Record, receipt: Receipt) -> MessageRow | None:
    """A row for a message that was sent another way, of which only receipts are seen so far."""
    if receipt.chat is None or with_tombstones(tx, account.id, [receipt.wa_message_id]):
        return None
    chat_id = identify(tx, account.id, [receipt.chat])[receipt.chat.id]
    content = Content(type="unsupported", unsupported_type="sent_elsewhere")
    row = new_row(account, new_id("msg"), chat_id, content, tx.now, placeholder="receipt")
    tx.insert(messages, [row])
    upsert_chats(tx, account.id, [ChatChange(chat_id, receipt.chat.name, receipt.at, named_at=0)])
    return row
