"""The index of events by chat, which a burst's events join later.

Each chat has a page of its own there, so the index would double what a burst writes and flushes.
"""

from sqlalchemy import ColumnElement, select, true, update

from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.core.jobs.batches import ROWS_AT_ONCE, write_throttled
from gateway.db.database import Database
from gateway.db.tables.events import events
from gateway.db.transaction import Transaction

_BURST = 16

_IS_WAITING = events.c.unindexed.is_not(None) & (events.c.unindexed == true())
_WAITING = select(events.c.id).where(_IS_WAITING).order_by(events.c.id)
_ADD = update(events).where(events.c.id.in_(_WAITING.limit(ROWS_AT_ONCE))).values(unindexed=None)


def unindexed_for(tx: Transaction, count: int) -> bool | None:
    """The column's value for a batch of new events. PostgreSQL would copy each row to change it."""
    return True if count >= _BURST and tx.dialect.name == "sqlite" else None


def in_chat(chat_id: str) -> tuple[ColumnElement[bool], ...]:
    """Two alternatives, each with an index of its own.

    Read them in this order: an event that is indexed in between is then found twice, not never.
    """
    return (
        (events.c.chat_id.concat("") == chat_id) & _IS_WAITING,
        (events.c.chat_id == chat_id) & events.c.unindexed.is_(None),
    )


def waiting_since(tx: Transaction) -> int | None:
    oldest = tx.scalar(_WAITING.limit(1))
    return moment_of(oldest) if oldest else None


async def catch_up(db: Database) -> None:
    """Indexes the events that wait now; those that come meanwhile may wait."""
    began = clock.steady()
    while await write_throttled(db, _add_some, began):
        pass


def _add_some(tx: Transaction, until: int) -> bool:
    tx.execute(_ADD)
    return (since := waiting_since(tx)) is not None and since <= until
