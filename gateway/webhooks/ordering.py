"""Ordered webhooks: of the unfinished deliveries with one `order_key`, one alone has a `due_at`."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import bindparam, select, update

from gateway.db.transaction import Transaction
from gateway.webhooks.tables import deliveries

_FIRST_IN_LINE = (
    select(deliveries.c.id, deliveries.c.due_at)
    .where(deliveries.c.webhook_id == bindparam("webhook_id"))
    .where(deliveries.c.order_key == bindparam("order_key"))
    .order_by(deliveries.c.event_id)
    .limit(1)
)
_MAKE_DUE = (
    update(deliveries)
    .where(deliveries.c.id == bindparam("delivery_id"))
    .values(due_at=deliveries.c.next_attempt_at)
)


def hold_back_followers(tx: Transaction, webhook_id: str, new_rows: list[dict[str, Any]]) -> None:
    """Takes the `due_at` off the rows that have another before them."""
    busy = set()
    for row in new_rows:
        line = {"webhook_id": webhook_id, "order_key": row["order_key"]}
        if row["order_key"] in busy or tx.first(_FIRST_IN_LINE, line):
            row["due_at"] = None
        busy.add(row["order_key"])


def release_next(tx: Transaction, webhook_id: str, order_keys: Iterable[str]) -> None:
    """After the delivery whose turn it was has finished."""
    for order_key in order_keys:
        first = tx.first(_FIRST_IN_LINE, {"webhook_id": webhook_id, "order_key": order_key})
        if first and first.due_at is None:
            tx.execute(_MAKE_DUE, {"delivery_id": first.id})


def release_all(tx: Transaction, webhook_id: str) -> None:
    """For a webhook that is no longer ordered."""
    in_line = (deliveries.c.webhook_id == webhook_id) & deliveries.c.order_key.is_not(None)
    held = update(deliveries).where(in_line, deliveries.c.due_at.is_(None))
    tx.execute(held.values(due_at=deliveries.c.next_attempt_at))
    tx.execute(update(deliveries).where(in_line).values(order_key=None))
