"""Keeps what a connector must remember in the database, where backups and moves include it."""

from typing import TypeVar

from cryptography.exceptions import InvalidTag
from msgspec import Struct
from msgspec.structs import asdict
from sqlalchemy import delete, select, update

from gateway.base.ids import new_id
from gateway.connectors.base import Memory, Standing
from gateway.core.accounts.queries import load_account
from gateway.core.alerts.problems import look_for_problems
from gateway.db.database import Database
from gateway.db.tables.accounts import accounts, limited_calls
from gateway.db.transaction import Transaction

T = TypeVar("T", bound=Struct)


class StoredMemory(Memory):
    def __init__(self, db: Database, account_id: str) -> None:
        self._db, self._account_id = db, account_id

    async def load(self, kind: type[T]) -> T | None:
        account = await self._db.read(load_account, self._account_id)
        if account is None or account.sealed_memory is None:
            return None
        try:
            return self._db.keys.unseal(account.sealed_memory, kind)
        except (InvalidTag, ValueError):
            return None

    async def save(self, value: Struct, standing: Standing) -> None:
        await self._db.write(_save, self._account_id, value, standing)

    async def count_call(self, name: str, most: int, window: int) -> int | None:
        return await self._db.write(_count_call, name, most, window)


def _save(tx: Transaction, account_id: str, value: Struct, standing: Standing) -> None:
    if not (account := load_account(tx, account_id)):
        return
    values = asdict(standing) | {"sealed_memory": tx.keys.seal(value)}
    tx.execute(update(accounts).filter_by(id=account_id).values(values))
    if standing.warnings != (account.warnings or []):
        look_for_problems(tx)


def _count_call(tx: Transaction, name: str, most: int, window: int) -> int | None:
    tx.execute(delete(limited_calls).where(limited_calls.c.counts_until <= tx.steady))
    made = len(tx.scalars(select(limited_calls.c.id).filter_by(name=name)))
    if made >= most:
        return None
    row = {"id": new_id("cal"), "name": name, "counts_until": tx.steady + window}
    tx.insert(limited_calls, [row])
    return made + 1
