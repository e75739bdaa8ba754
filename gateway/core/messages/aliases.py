"""An id that was given out earlier leads to today's. Only reads."""

from collections.abc import Iterable

from sqlalchemy import bindparam, select

from gateway.db.tables.messages import aliases
from gateway.db.transaction import KEYS, Transaction

_BY_ALIASES = select(aliases.c.alias, aliases.c.id).where(
    aliases.c.account_id == bindparam("account_id"), aliases.c.alias.in_(KEYS)
)


def current_id(tx: Transaction, account_id: str, any_id: str) -> str:
    return current_ids(tx, account_id, [any_id])[any_id]


def current_ids(tx: Transaction, account_id: str, any_ids: Iterable[str]) -> dict[str, str]:
    same = {each: each for each in any_ids}
    return same | replaced_ids(tx, account_id, same)


def replaced_ids(tx: Transaction, account_id: str | None, any_ids: Iterable[str]) -> dict[str, str]:
    """Leaves out the ids that are today's."""
    return {row.alias: row.id for row in tx.among(_BY_ALIASES, any_ids, account_id=account_id)}


def earlier_ids(tx: Transaction, account_id: str, todays_id: str) -> list[str]:
    return list(tx.scalars(select(aliases.c.alias).filter_by(account_id=account_id, id=todays_id)))
