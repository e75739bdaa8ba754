"""Deliveries that ended without a success. They count until they get one, or are dismissed.

Such a delivery has its webhook's `dismissals` as its `undelivered_mark`. So dismissing any number
of them changes one row, and the count is kept in that row too.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

import msgspec
from sqlalchemy import ColumnElement, and_, bindparam, func, select, update

from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.core.alerts.problems import look_for_problems
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import attempts, deliveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.retries import Verdict

IS_UNDELIVERED = deliveries.c.undelivered_mark == (
    select(webhooks.c.dismissals).where(webhooks.c.id == deliveries.c.webhook_id).scalar_subquery()
)

_MARKS = select(deliveries.c.id, deliveries.c.undelivered_mark).where(deliveries.c.id.in_(KEYS))
_MARK = update(deliveries).where(deliveries.c.id.in_(KEYS)).values(undelivered_mark=bindparam("to"))
_ARRIVED_ONCE = select(attempts.c.delivery_id).where(
    attempts.c.delivery_id.in_(KEYS), attempts.c.error.is_(None)
)


class _Stamped(msgspec.Struct):
    timestamp: datetime


def of(webhook: Record) -> ColumnElement[bool]:
    is_counted = deliveries.c.undelivered_mark == webhook.dismissals
    return and_(deliveries.c.webhook_id == webhook.id, is_counted)


def since(tx: Transaction, webhook: Record) -> int | None:
    """The time of the oldest undelivered event. A recovery from then on covers them all."""
    if not webhook.undelivered_count:
        return None
    event_id = tx.scalar(select(func.min(deliveries.c.event_id)).where(of(webhook)))
    if body := tx.scalar(select(events.c.body).filter_by(id=event_id)):
        with suppress(msgspec.DecodeError):
            return clock.millis(msgspec.json.decode(body, type=_Stamped).timestamp)
    # A test event is not in the log.
    return clock.to_wall(moment_of(event_id)) if event_id else None


def note_results(
    tx: Transaction, webhook: Record, results: Sequence[tuple[Outcome, Verdict]]
) -> None:
    """Runs no statement for the successes of a webhook that has nothing undelivered."""
    ended = [
        outcome.delivery.id
        for outcome, verdict in results
        if outcome.error and verdict.next_attempt_at is None
    ]
    arrived = [
        outcome.delivery.id
        for outcome, _ in results
        if webhook.undelivered_count and outcome.error is None
    ]
    marks = {row.id: row.undelivered_mark for row in tx.among(_MARKS, [*ended, *arrived])}
    put_right = [key for key in arrived if marks[key] == webhook.dismissals]
    new = {key for key in ended if marks[key] is None}
    new -= {row.delivery_id for row in tx.among(_ARRIVED_ONCE, new)}
    if not (new or put_right):
        return
    tx.change_among(_MARK, put_right, to=None)
    tx.change_among(_MARK, new, to=webhook.dismissals)
    _add(tx, webhook.id, len(new) - len(put_right))


def note_removal(tx: Transaction, event_ids: Iterable[str]) -> None:
    """Call it before the deliveries of these events are deleted."""
    counted = select(deliveries.c.webhook_id).where(deliveries.c.event_id.in_(KEYS), IS_UNDELIVERED)
    amounts = Counter(row.webhook_id for row in tx.among(counted, event_ids))
    for webhook_id, amount in amounts.items():
        _add(tx, webhook_id, -amount)


def dismiss(tx: Transaction, webhook: Record) -> None:
    afresh = {"dismissals": webhook.dismissals + 1, "undelivered_count": 0, "catch_up_after": None}
    tx.execute(update(webhooks).filter_by(id=webhook.id).values(afresh))


def _add(tx: Transaction, webhook_id: str, amount: int) -> None:
    count = webhooks.c.undelivered_count
    this = update(webhooks).filter_by(id=webhook_id).returning(count)
    if tx.scalar(this.values(undelivered_count=count + amount)) in (0, amount):
        look_for_problems(tx)
