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
from gateway.core.alerts.queue import alert_admins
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
    ended = {
        outcome.delivery.id: outcome.error
        for outcome, verdict in results
        if outcome.error and verdict.next_attempt_at is None
    }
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
    if new and not (webhook.undelivered_reported or webhook.deleted_at):
        _report(tx, webhook.id, ended[min(new)])


def note_removal(tx: Transaction, event_ids: Iterable[str]) -> None:
    """Call it before the deliveries of these events are deleted."""
    counted = select(deliveries.c.webhook_id).where(deliveries.c.event_id.in_(KEYS), IS_UNDELIVERED)
    amounts = Counter(row.webhook_id for row in tx.among(counted, event_ids))
    for webhook_id, amount in amounts.items():
        _add(tx, webhook_id, -amount)


def dismiss(tx: Transaction, webhook: Record) -> None:
    afresh = {"undelivered_count": 0, "undelivered_reported": False, "catch_up_after": None}
    this = update(webhooks).filter_by(id=webhook.id)
    tx.execute(this.values(dismissals=webhook.dismissals + 1, **afresh))


def _add(tx: Transaction, webhook_id: str, amount: int) -> None:
    count = webhooks.c.undelivered_count + amount
    reported = webhooks.c.undelivered_reported & (count > 0)
    this = update(webhooks).filter_by(id=webhook_id)
    tx.execute(this.values(undelivered_count=count, undelivered_reported=reported))


def _report(tx: Transaction, webhook_id: str, error: str) -> None:
    this = update(webhooks).filter_by(id=webhook_id).values(undelivered_reported=True)
    webhook = tx.all(this.returning(webhooks))[0]
    first, public_url = clock.iso(since(tx, webhook)), tx.settings.public_url
    paragraphs = (
        f"A delivery to the webhook {webhook.name} ({webhook_id}) failed permanently, and "
        f"more may follow. The oldest undelivered event is from {first}.",
        f"The last error: {error}",
        webhook.catch_up and "Dead deliveries are resent automatically when the receiver works.",
        f"The overview shows how many there are, and can resend or dismiss them: {public_url}/",
        f'Or: POST {public_url}/v1/webhooks/{webhook_id}/recover {{"since": "{first}"}}',
        "This is the only email about it until all are delivered or dismissed.",
    )
    subject = f"The webhook {webhook.name} has undelivered events"
    alert_admins(tx, subject, "\n\n".join(filter(None, paragraphs)))
