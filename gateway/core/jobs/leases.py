"""Leases and back-off, for work that waits in SQL.

Each lease has its own fencing token, so a holder whose lease has passed on changes nothing.
"""

import secrets
from typing import NamedTuple

from sqlalchemy import Table, select, update

from gateway.base import clock
from gateway.db.transaction import Record, Transaction

# A lease that is renewed should last about three times this.
RENEW_SECONDS = 3


def new_token() -> str:
    return secrets.token_hex(8)


def backoff(tries: int, longest: int) -> int:
    """The wait after a failure: a second, doubled for each earlier try."""
    return min(clock.SECOND << min(tries, 20), longest)


class Leases(NamedTuple):
    """On a table with `id`, `lease_token` and `due_at`: the next try, or the end of the lease."""

    table: Table
    duration: int

    def claim(self, tx: Transaction, matching: dict[str, str], **changes: object) -> Record | None:
        """Leases the matching row that has been due longest, and gives it with its new token."""
        table, lease = self.table, {"due_at": tx.steady + self.duration, "lease_token": new_token()}
        due = select(table.c.id).filter_by(**matching).where(table.c.due_at <= tx.steady)
        if row_id := tx.scalar(due.order_by(table.c.due_at, table.c.id).limit(1)):
            this = update(table).filter_by(id=row_id).returning(table)
            return tx.first(this.values(**lease, **changes))
        return None

    def renew(self, tx: Transaction, claimed: Record, **matching: object) -> None:
        held = update(self.table).filter_by(id=claimed.id, lease_token=claimed.lease_token)
        tx.execute(held.filter_by(**matching).values(due_at=tx.steady + self.duration))

    def held(self, tx: Transaction, claimed: Record) -> Record | None:
        """The row as it is now, unless its lease has passed on."""
        query = select(self.table).filter_by(id=claimed.id, lease_token=claimed.lease_token)
        return tx.first(query)
