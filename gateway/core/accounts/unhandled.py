"""Shows admins what a provider sent that gave no event."""

from functools import partial
from typing import Any

from msgspec import Struct
from sqlalchemy import select

from gateway.base import clock
from gateway.core.accounts.queries import find_account
from gateway.core.stats import counters
from gateway.db.pages import PageRequest, paginate, view_of
from gateway.db.tables.accounts import unhandled_updates
from gateway.db.tables.stats import totals
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller


class UnhandledUpdate(Struct):
    id: str
    kind: str
    raw: Any
    created_at: clock.Timestamp


class UnhandledUpdates(Struct):
    data: list[UnhandledUpdate]
    next_cursor: str | None
    # By kind. It includes those that are no longer kept.
    counts: dict[str, int]


def list_unhandled(
    tx: Transaction, caller: Caller, account_id: str, page: PageRequest, kind: str | None = None
) -> UnhandledUpdates:
    find_account(tx, caller, account_id)
    query = select(unhandled_updates).filter_by(account_id=account_id)
    if kind:
        query = query.filter_by(kind=kind)
    found = paginate(
        tx, query, unhandled_updates.c.id, "unr", page, partial(view_of, UnhandledUpdate)
    )
    counted = tx.all(select(totals).filter_by(name=counters.UNHANDLED, subject=account_id))
    return UnhandledUpdates(found.data, found.next_cursor, {r.label: r.amount for r in counted})
