"""Records the outcomes of attempts."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

from msgspec.structs import replace
from sqlalchemy import bindparam, select, update

from gateway.base.ids import moment_of
from gateway.core.jobs import failed_items
from gateway.core.stats import counters
from gateway.core.stats.counters import CounterKey
from gateway.db.tables.webhooks import attempts, deliveries
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.health import note_results
from gateway.webhooks.ordering import release_heads
from gateway.webhooks.retries import Verdict, judge

_STORED = select(
    deliveries.c.id,
    deliveries.c.leased_by,
    deliveries.c.status,
    deliveries.c.attempts,
    deliveries.c.order_key,
).where(deliveries.c.id.in_(KEYS))
_SAVE = update(deliveries).where(deliveries.c.id == bindparam("delivery_id")).values(leased_by=None)
_NOT_RECORDED = "The attempt failed, and could not be recorded. The gateway's log says why."

Result = tuple[Outcome, Verdict]


def record(tx: Transaction, outcomes: Sequence[Outcome]) -> None:
    """Records at most one outcome of each delivery. Safe to repeat."""
    stored = {row.id: row for row in tx.among(_STORED, [each.delivery.id for each in outcomes])}
    counted: dict[str, Outcome] = {}
    for outcome in outcomes:
        row = stored.get(outcome.delivery.id)
        if row and _counts(outcome, row) and (row.id not in counted or outcome.error is None):
            counted[row.id] = outcome
    results = [(each, judge(each, tx.settings)) for each in counted.values()]
    tx.each(_SAVE, [_changes(*result, stored[result[0].delivery.id]) for result in results])
    by_webhook: defaultdict[str, list[Result]] = defaultdict(list)
    for result in results:
        by_webhook[result[0].delivery.target.webhook.id].append(result)
    amounts: Counter[CounterKey] = Counter()
    for webhook_id, its_results in by_webhook.items():
        release_heads(
            tx, webhook_id, (stored[each.delivery.id].order_key for each, _ in its_results)
        )
        note_results(tx, webhook_id, its_results)
        amounts.update(_counter_amounts(webhook_id, its_results))
    # Inserts that follow each other share a round trip.
    tx.insert(attempts, [_attempt_row(each, stored[key]) for key, each in counted.items()])
    counters.count(tx, amounts)


def record_status(tx: Transaction, outcome: Outcome) -> None:
    """For an outcome that `record` fails on: moves the delivery on, and logs no attempt."""
    for row in tx.among(_STORED, [outcome.delivery.id]):
        if _counts(outcome, row):
            plain = replace(outcome, error=outcome.error and _NOT_RECORDED)
            verdict, webhook_id = judge(plain, tx.settings), outcome.delivery.target.webhook.id
            tx.each(_SAVE, [_changes(plain, verdict, row)])
            release_heads(tx, webhook_id, [row.order_key])
            # So that a delivery which ends here still counts as undelivered.
            failed_items.try_step(tx, partial(note_results, tx, webhook_id, [(plain, verdict)]))


def _counts(outcome: Outcome, row: Record) -> bool:
    """After its lease has passed on, only a success counts: the receiver does have the event."""
    if row.leased_by == outcome.delivery.token:
        return True
    # The next in an ordered queue must wait for the newer attempt, which could arrive after it.
    must_wait = row.leased_by and row.order_key
    return outcome.error is None and row.status != "success" and not must_wait


def _changes(outcome: Outcome, verdict: Verdict, row: Record) -> dict[str, Any]:
    succeeded = verdict.status == "success"
    return {
        "delivery_id": outcome.delivery.id,
        "status": verdict.status,
        "attempts": row.attempts + 1,
        "status_code": outcome.status_code,
        "duration_ms": outcome.duration_ms,
        "last_error": outcome.error,
        "next_attempt_at": verdict.next_attempt_at,
        "due_at": verdict.next_attempt_at,
        "order_key": row.order_key if verdict.next_attempt_at else None,
        "delivered_at": outcome.started_at + outcome.duration_ms if succeeded else None,
    }


def _attempt_row(outcome: Outcome, row: Record) -> dict[str, Any]:
    return {
        "delivery_id": outcome.delivery.id,
        "number": row.attempts + 1,
        "id": outcome.attempt_id,
        "started_at": outcome.started_at,
        "duration_ms": outcome.duration_ms,
        "status_code": outcome.status_code,
        "error": outcome.error,
        "response_body": outcome.response_body,
    }


def _counter_amounts(webhook_id: str, results: Sequence[Result]) -> Counter[CounterKey]:
    statuses = Counter(verdict.status for _, verdict in results)
    amounts = Counter(
        {CounterKey(counters.ATTEMPTS, webhook_id, name): n for name, n in statuses.items()}
    )
    durations = [outcome.duration_ms for outcome, _ in results]
    latencies = [
        max(outcome.ended - moment_of(outcome.delivery.id), 0)
        for outcome, verdict in results
        if verdict.status == "success"
    ]
    amounts.update(counters.histogram(counters.ATTEMPT_DURATION, webhook_id, durations))
    amounts.update(counters.histogram(counters.DELIVERY_LATENCY, webhook_id, latencies))
    return amounts
