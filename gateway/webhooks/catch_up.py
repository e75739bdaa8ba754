"""Sends a webhook's dead deliveries again by itself, oldest first, when its receiver is back.

A 2xx starts a pass over them, which gives each a round: its retries anew. While nothing else is
sent, a probe looks for that 2xx. It is a single attempt at the oldest.
"""

from collections.abc import Sequence
from functools import partial

from sqlalchemy import Select, select, text, update

from gateway.base import clock
from gateway.core.jobs import failed_items
from gateway.db.tables.webhooks import EXISTING, MAY_CATCH_UP, MOST_ROUNDS, deliveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.webhooks import fanout, undelivered
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.replay import make_due
from gateway.webhooks.retries import Verdict, schedule_of

ACTOR = "catch_up"
_AT_ONCE = 200
# Several candidates for a probe are tried, in case the oldest cannot be queued.
_PROBES_TO_TRY = 10
# 0, and what a proxy answers when the receiver behind it does not.
_NO_ANSWER = (0, 502, 504)
# A failure with this status is from an n8n that is still starting.
_STARTING = 200
_UNAVAILABLE = 503

_BEHIND = select(webhooks).where(
    webhooks.c.catch_up,
    webhooks.c.disabled_reason.is_(None),
    (EXISTING & (webhooks.c.undelivered_count > 0)) | webhooks.c.catch_up_after.is_not(None),
)
_THESE = update(deliveries).where(deliveries.c.id.in_(KEYS))
_SPEND_ROUND = _THESE.values(rounds=deliveries.c.rounds + 1)
_REFUND_ROUND = _THESE.values(rounds=deliveries.c.rounds - 1)


def note_results(
    tx: Transaction, webhook: Record, results: Sequence[tuple[Outcome, Verdict]]
) -> None:
    for outcome, _ in results:
        if outcome.delivery.id == webhook.probe_id:
            _save(tx, webhook, probe_id=None)
            if outcome.error and outcome.status_code in (*_NO_ANSWER, _STARTING):
                tx.change_among(_REFUND_ROUND, [webhook.probe_id])
    is_behind = webhook.catch_up and webhook.undelivered_count and not webhook.disabled_reason
    is_back = any(outcome.error is None for outcome, _ in results)
    # In this transaction, so that on an ordered webhook no newer event gets ahead of them.
    if is_behind and is_back and webhook.catch_up_after is None and _queue_batch(tx, webhook):
        tx.wake(ACTOR, webhook.id)
    elif webhook.catch_up and (is_behind or not is_back):
        tx.wake(ACTOR, webhook.id, tx.steady + schedule_of(webhook, tx.settings)[-1])


def next_due(tx: Transaction, webhook_id: str) -> int | None:
    webhook = tx.first(_BEHIND.where(webhooks.c.id == webhook_id))
    return _next_step_at(tx, webhook) if webhook else None


def due(tx: Transaction) -> list[tuple[str, int]]:
    moments = ((webhook.id, _next_step_at(tx, webhook)) for webhook in tx.all(_BEHIND))
    return [(webhook_id, moment) for webhook_id, moment in moments if moment is not None]


def advance(tx: Transaction, webhook_id: str) -> bool:
    """Queues the next batch of a pass, or a probe that is due. Returns whether more is left."""
    webhook = tx.first(_BEHIND.where(webhooks.c.id == webhook_id))
    if webhook is None or (moment := _next_step_at(tx, webhook)) is None or moment > tx.steady:
        return False
    if webhook.catch_up_after is not None:
        return _queue_batch(tx, webhook)
    for row in _probes(tx, webhook, _PROBES_TO_TRY):
        if error := failed_items.try_step(tx, partial(_start_probe, tx, webhook, row)):
            failed_items.note(tx, ACTOR, row.id, error)
            continue
        return False
    raise RuntimeError("None of the oldest dead deliveries can be queued as a probe.")


def _next_step_at(tx: Transaction, webhook: Record) -> int | None:
    if webhook.catch_up_after is not None:
        return tx.steady
    probing = select(deliveries.c.next_attempt_at).filter_by(id=webhook.probe_id)
    if (webhook.probe_id and tx.scalar(probing)) or not _probes(tx, webhook, 1):
        return None
    last_attempt_at = clock.to_steady(webhook.last_delivery_at or 0)
    # A last attempt in the future means that the clock was set back.
    if last_attempt_at > tx.steady + clock.SMALLEST_STEP:
        return tx.steady
    return last_attempt_at + schedule_of(webhook, tx.settings)[-1]


def _queue_batch(tx: Transaction, webhook: Record) -> bool:
    ahead = _dead(webhook).where(deliveries.c.event_id > (webhook.catch_up_after or ""))
    batch = tx.all(ahead.limit(_AT_ONCE))
    start = partial(_start_round, tx, webhook)
    failed_items.handle_each(tx, ACTOR, batch, start, name=lambda row: row.id)
    after = batch[-1].event_id if len(batch) == _AT_ONCE else None
    if after != webhook.catch_up_after:
        _save(tx, webhook, catch_up_after=after)
        tx.wake(fanout.ACTOR, webhook.id)
    return after is not None


def _start_round(tx: Transaction, webhook: Record, rows: Sequence[Record]) -> None:
    make_due(tx, webhook, rows, with_all_retries=True)
    tx.change_among(_SPEND_ROUND, [row.id for row in rows])


def _start_probe(tx: Transaction, webhook: Record, row: Record) -> None:
    _start_round(tx, webhook, [row])
    no_retries = update(deliveries).filter_by(id=row.id)
    tx.execute(no_retries.values(earlier_attempts=row.attempts - webhook.retry_count))
    _save(tx, webhook, probe_id=row.id)


def _dead(webhook: Record) -> Select[*tuple[object, ...]]:
    query = select(deliveries).where(undelivered.of(webhook), text(MAY_CATCH_UP))
    return query.order_by(deliveries.c.event_id)


def _probes(tx: Transaction, webhook: Record, most: int) -> Sequence[Record]:
    """The deliveries that may be the next probe, best first.

    A delivery's last round is used as a probe only if no other delivery has one to spare, and
    never while the receiver answers 503.
    """
    oldest = _dead(webhook).limit(most)
    with_spare = tx.all(oldest.where(deliveries.c.rounds < MOST_ROUNDS - 1))
    return with_spare or tx.all(oldest.where(deliveries.c.status_code != _UNAVAILABLE))


def _save(tx: Transaction, webhook: Record, **columns: object) -> None:
    tx.execute(update(webhooks).filter_by(id=webhook.id).values(columns))
