"""Shows admins what a provider sent that gave no event."""

from typing import Any

from litestar import Router, get
from litestar.params import FromPath, FromQuery
from msgspec import Struct
from sqlalchemy import select

from gateway import clock
from gateway.accounts.finders import find_account
from gateway.accounts.tables import unread_updates
from gateway.api.request import ApiRequest, Paging
from gateway.auth.caller import Caller
from gateway.db.pages import PageRequest, paginate
from gateway.db.transaction import Record, Transaction
from gateway.stats import tally
from gateway.stats.tables import totals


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
    query = select(unread_updates).filter_by(account_id=account_id)
    if kind:
        query = query.filter_by(kind=kind)
    found = paginate(tx, query, unread_updates.c.id, "unr", page, _view)
    counted = tx.all(select(totals).filter_by(name=tally.UNREAD, subject=account_id))
    return UnhandledUpdates(found.data, found.next_cursor, {r.label: r.amount for r in counted})


def _view(row: Record) -> UnhandledUpdate:
    return UnhandledUpdate(row.id, row.kind, row.raw, clock.iso(row.created_at))


@get("/accounts/{account_id:str}/unhandled-updates", access="admin")
async def list_unhandled_updates(
    request: ApiRequest, account_id: FromPath[str], page: Paging, kind: FromQuery[str | None] = None
) -> UnhandledUpdates:
    """The latest 1,000 odd or unknown things from the provider, as it sent them."""
    return await request.read(list_unhandled, account_id, page, kind)


router = Router("/", route_handlers=[list_unhandled_updates], tags=["Accounts"])
