"""Keeps track of how a webhook is doing."""

from collections.abc import Sequence

import structlog
from sqlalchemy import bindparam, select, update

from gateway.db.transaction import Transaction
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.retries import Verdict
from gateway.webhooks.tables import webhooks

log = structlog.get_logger()

_THIS = webhooks.c.id == bindparam("webhook_id")
_READ = select(webhooks.c.failure_count, webhooks.c.failing_since).where(_THIS)
_SAVE = update(webhooks).where(_THIS)


def note_results(
    tx: Transaction, webhook_id: str, results: Sequence[tuple[Outcome, Verdict]]
) -> None:
    """`failure_count` is the deliveries in a row that were given up on."""
    count, failing_since = tx.all(_READ, {"webhook_id": webhook_id})[0]
    for outcome, verdict in results:
        if verdict.status == "success":
            count, failing_since = 0, None
            continue
        failing_since = failing_since or outcome.started_at
        count += verdict.status == "dead"
        log.info(
            "delivery failed",
            webhook_id=webhook_id,
            event_id=outcome.delivery.event_id,
            delivery_id=outcome.attempt_id,
            cause=outcome.error,
            final=verdict.next_attempt_at is None,
        )
    health = {"failure_count": count, "failing_since": failing_since, "last_delivery_at": tx.now}
    tx.execute(_SAVE, {"webhook_id": webhook_id, **health})
