"""The accounts that a token or an agent is limited to."""

from collections.abc import Collection
from typing import Annotated

from msgspec import Meta
from sqlalchemy import select

from gateway.base.errors import Invalid
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.transaction import KEYS, Transaction

AccountIds = Annotated[list[str], Meta(max_length=1000)]

_EXISTING = select(accounts.c.id).where(NOT_DELETED, accounts.c.id.in_(KEYS))


def checked_limit(
    tx: Transaction, account_ids: list[str] | None, listed_before: Collection[str] = ()
) -> list[str] | None:
    """None means every account. One `listed_before` may have been deleted. Raises Invalid."""
    if account_ids is None:
        return None
    if not account_ids:
        advice = "List an account. To allow all, leave this out, or give null in a PATCH."
        raise Invalid.field("account_ids", advice)
    wanted = list(dict.fromkeys(each.strip() for each in account_ids))
    found = {*listed_before, *(row.id for row in tx.among(_EXISTING, wanted))}
    if missing := [each for each in wanted if each not in found]:
        advice = "is not an account's id. GET /v1/accounts lists them."
        raise Invalid.field("account_ids", f"{missing[0][:100]!r} {advice}")
    return wanted
