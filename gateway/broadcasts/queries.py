"""Reads broadcasts."""

import math
from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace
from sqlalchemy import func, select

from gateway.base import clock
from gateway.base.errors import NotFound
from gateway.broadcasts.schemas import Broadcast, BroadcastCounts, SkippedRow
from gateway.core.accounts.queries import find_account
from gateway.core.sending.estimates import sends_per_minute
from gateway.db.database import Database
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.tables.broadcasts import broadcast_recipients as recipients
from gateway.db.tables.broadcasts import broadcasts
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller

_READ_AT_ONCE = 1000
_ACCEPTED = select(broadcasts).where(broadcasts.c.status != "preparing")


def account_for_change(tx: Transaction, caller: Caller, account_id: str) -> Record:
    """The skipped rows tell who has written or opted out, so sending alone is not enough."""
    account = find_account(tx, caller, account_id)
    caller.refuse_agent("A broadcast")
    caller.require("messages:send")
    caller.require("messages:read")
    return account


def find_broadcast(tx: Transaction, caller: Caller, account_id: str, broadcast_id: str) -> Record:
    find_account(tx, caller, account_id)
    if not (row := tx.first(_ACCEPTED.filter_by(account_id=account_id, id=broadcast_id))):
        raise NotFound("broadcast")
    return row


def get_broadcast(tx: Transaction, caller: Caller, account_id: str, broadcast_id: str) -> Broadcast:
    """Without its skipped rows."""
    row = find_broadcast(tx, caller, account_id, broadcast_id)
    return _counted(tx, find_account(tx, caller, account_id), row)


def list_broadcasts(
    tx: Transaction, caller: Caller, account_id: str, page: PageRequest
) -> Page[Broadcast]:
    account, query = (
        find_account(tx, caller, account_id),
        _ACCEPTED.filter_by(account_id=account_id),
    )
    return paginate(tx, query, broadcasts.c.id, "brd", page, lambda row: _counted(tx, account, row))


async def with_skipped(db: Database, broadcast: Broadcast, most: float = math.inf) -> Broadcast:
    skipped: list[SkippedRow] = []
    async for rows in read_rows(db, broadcast.id or "", status="skipped"):
        skipped += [SkippedRow(r.row_number, r.typed, r.reason, r.detail) for r in rows]
        if len(skipped) >= most:
            del skipped[int(most) :]
            break
    return replace(broadcast, skipped=skipped)


async def read_rows(
    db: Database, broadcast_id: str, **matching: str
) -> AsyncIterator[Sequence[Record]]:
    """Its recipients in the list's order, a part at a time."""
    query = select(recipients).filter_by(broadcast_id=broadcast_id, **matching)
    query, after = query.order_by(recipients.c.position).limit(_READ_AT_ONCE), 0
    while rows := await db.read(Transaction.all, query.where(recipients.c.position > after)):
        yield rows
        after = rows[-1].position


def shown_status(recipient_status: str, broadcast_status: str) -> str:
    """A recipient who has no message yet shares the broadcast's state."""
    if recipient_status != "pending":
        return recipient_status
    return broadcast_status if broadcast_status in ("scheduled", "cancelled") else "queued"


def broadcast_view(
    tx: Transaction, account: Record, row: Mapping[str, Any], amounts: Mapping[str, int]
) -> Broadcast:
    """`amounts` are by the recipients' stored status."""
    counts: Counter[str] = Counter()
    for status, amount in amounts.items():
        counts[shown_status(status, row["status"])] += amount
    skipped, rate = counts.pop("skipped", 0), sends_per_minute(tx, account)
    left = counts["scheduled"] + counts["queued"]
    return Broadcast(
        id=row["id"],
        account_id=account.id,
        name=row["name"],
        status=row["status"],
        stop_reason=row["stop_reason"],
        total=counts.total(),
        counts=BroadcastCounts(**counts),
        skipped_count=skipped,
        estimated_seconds=math.ceil(left * 60 / rate) if rate else None,
        send_at=clock.iso(row["send_at"]),
        created_at=clock.iso(row["created_at"]),
        finished_at=clock.iso(clock.to_wall(row["finished_at"])),
    )


def _counted(tx: Transaction, account: Record, row: Record) -> Broadcast:
    its = select(recipients.c.status, func.count()).filter_by(broadcast_id=row.id)
    amounts = {each[0]: each[1] for each in tx.all(its.group_by(recipients.c.status))}
    return broadcast_view(tx, account, row._asdict(), amounts)
