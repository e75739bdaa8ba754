"""Keeps track of how a webhook is doing, and disables one that keeps failing."""

from collections.abc import Sequence

import structlog
from sqlalchemy import bindparam, select, update

from gateway.core.access.audit import audit
from gateway.core.alerts.problems import look_for_problems
from gateway.core.events.log import NewEvent, emit
from gateway.db.tables.webhooks import webhooks
from gateway.db.transaction import Transaction
from gateway.model.caller import SYSTEM
from gateway.model.event_data import WebhookDisabledData
from gateway.webhooks import catch_up, removal, undelivered
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.retries import Verdict

log = structlog.get_logger()

DEAD_IN_A_ROW = 50

_THIS = webhooks.c.id == bindparam("webhook_id")
_WEBHOOK_BY_ID = select(webhooks).where(_THIS)
_SAVE = update(webhooks).where(_THIS)


def note_results(
    tx: Transaction, webhook_id: str, results: Sequence[tuple[Outcome, Verdict]]
) -> None:
    """`failure_count` is the deliveries in a row that were given up on."""
    webhook = tx.all(_WEBHOOK_BY_ID, {"webhook_id": webhook_id})[0]
    count, failing_since = webhook.failure_count, webhook.failing_since
    its_log = log.bind(webhook_id=webhook_id)
    for outcome, verdict in results:
        ids = {"event_id": outcome.delivery.event_id, "delivery_id": outcome.attempt_id}
        if verdict.status == "success":
            its_log.debug("delivered", **ids, ms=outcome.duration_ms)
            count, failing_since = 0, None
            continue
        failing_since = failing_since or outcome.ended - outcome.duration_ms
        count += verdict.status == "dead" and outcome.delivery.id != webhook.probe_id
        its_log.info(
            "delivery failed", **ids, cause=outcome.error, final=verdict.next_attempt_at is None
        )
    health = {"failure_count": count, "failing_since": failing_since, "last_delivery_at": tx.now}
    tx.each(_SAVE, [{"webhook_id": webhook_id, **health}])
    undelivered.note_results(tx, webhook, results)
    catch_up.note_results(tx, webhook, results)
    if webhook.deleted_at:
        tx.wake(removal.ACTOR, webhook_id)
    if count >= DEAD_IN_A_ROW:
        _disable_unless_in_grace(tx, webhook_id, results[-1][0].error)


def _disable_unless_in_grace(tx: Transaction, webhook_id: str, last_error: str | None) -> None:
    webhook = tx.all(select(webhooks).filter_by(id=webhook_id))[0]
    has_grace = FORMATS[webhook.format].has_grace or webhook.catch_up
    grace = tx.settings.disable_after if has_grace else 0
    if webhook.disabled_reason or tx.steady - webhook.failing_since < grace:
        return
    reason = "excessive_failures"
    tx.execute(_SAVE, {"webhook_id": webhook_id, "disabled_reason": reason, "updated_at": tx.now})
    if webhook.deleted_at:
        return
    data = WebhookDisabledData(
        webhook_id=webhook_id,
        name=webhook.name,
        reason=reason,
        failure_count=webhook.failure_count,
        last_error=last_error,
    )
    emit(tx, [NewEvent("webhook.disabled", webhook.account_id, data)])
    audit(tx, SYSTEM, "webhook.disabled", webhook_id)
    look_for_problems(tx)
