"""Counts unfinished deliveries, from the indexes that hold those alone."""

from collections import Counter

from sqlalchemy import func, select

from gateway.db.transaction import Transaction
from gateway.webhooks.tables import deliveries

_BY_WEBHOOK = select(deliveries.c.webhook_id, func.count()).group_by(deliveries.c.webhook_id)
_SCHEDULED = _BY_WEBHOOK.where(deliveries.c.due_at.is_not(None))
_HELD_BACK = _BY_WEBHOOK.where(deliveries.c.order_key.is_not(None), deliveries.c.due_at.is_(None))


def waiting_by_webhook(tx: Transaction) -> Counter[str]:
    waiting: Counter[str] = Counter()
    for webhook_id, amount in (*tx.all(_SCHEDULED), *tx.all(_HELD_BACK)):
        waiting[webhook_id] += amount
    return waiting
