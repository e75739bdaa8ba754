"""Records the outcomes of attempts."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, select, update

from gateway.db.transaction import KEYS, Transaction
from gateway.stats import tally
from gateway.stats.tally import Tally
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.health import note_results
from gateway.webhooks.ordering import give_turns
from gateway.webhooks.retries import Verdict, judge
from gateway.webhooks.tables import attempts, deliveries

_STILL_LEASED = select(deliveries.c.id, deliveries.c.order_key).where(
    deliveries.c.id.in_(KEYS), deliveries.c.leased_by == bindparam("worker_id")
)
_SAVE = update(deliveries).where(deliveries.c.id == bindparam("delivery_id")).values(leased_by=None)

Result = tuple[Outcome, Verdict]


def record(tx: Transaction, worker_id: str, outcomes: Sequence[Outcome]) -> None:
    """Passes over deliveries that were deleted meanwhile, or went to another worker."""
    ids = [outcome.delivery.id for outcome in outcomes]
    order_keys = {row[0]: row[1] for row in tx.among(_STILL_LEASED, ids, worker_id=worker_id)}
    results = [
        (each, judge(each, tx.settings)) for each in outcomes if each.delivery.id in order_keys
    ]
    tx.each(_SAVE, [_changes(*result, order_keys[result[0].delivery.id]) for result in results])
    tx.insert(attempts, [_attempt_row(outcome) for outcome, _ in results])
    by_webhook: defaultdict[str, list[Result]] = defaultdict(list)
    for result in results:
        by_webhook[result[0].delivery.target.webhook.id].append(result)
    for webhook_id, its_results in by_webhook.items():
        give_turns(tx, webhook_id, (order_keys[each.delivery.id] for each, _ in its_results))
        note_results(tx, webhook_id, its_results)
        tally.count(tx, _tallies(webhook_id, its_results))


def _changes(outcome: Outcome, verdict: Verdict, order_key: str | None) -> dict[str, Any]:
    succeeded = verdict.status == "success"
    return {
        "delivery_id": outcome.delivery.id,
        "status": verdict.status,
        "attempts": outcome.delivery.attempts + 1,
        "status_code": outcome.status_code,
        "duration_ms": outcome.duration_ms,
        "last_error": outcome.error,
        "next_attempt_at": verdict.next_attempt_at,
        "due_at": verdict.next_attempt_at,
        "order_key": order_key if verdict.next_attempt_at else None,
        "delivered_at": outcome.started_at + outcome.duration_ms if succeeded else None,
    }


def _attempt_row(outcome: Outcome) -> dict[str, Any]:
    return {
        "delivery_id": outcome.delivery.id,
        "number": outcome.delivery.attempts + 1,
        "id": outcome.attempt_id,
        "started_at": outcome.started_at,
        "duration_ms": outcome.duration_ms,
        "status_code": outcome.status_code,
        "error": outcome.error,
        "response_body": outcome.response_body,
    }


def _tallies(webhook_id: str, results: Sequence[Result]) -> Counter[Tally]:
    statuses = Counter(verdict.status for _, verdict in results)
    amounts = Counter({Tally(tally.ATTEMPTS, webhook_id, name): n for name, n in statuses.items()})
    durations = [outcome.duration_ms for outcome, _ in results]
    latencies = [
        outcome.started_at + outcome.duration_ms - outcome.delivery.created_at
        for outcome, verdict in results
        if verdict.status == "success"
    ]
    amounts.update(tally.histogram(tally.ATTEMPT_DURATION, webhook_id, durations))
    amounts.update(tally.histogram(tally.DELIVERY_LATENCY, webhook_id, latencies))
    return amounts
