"""Webhooks that fail, lag or are off, and the events that they did not get."""

from collections.abc import Iterator
from functools import partial

from sqlalchemy import select

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.base.words import plural
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.nodes import count_living
from gateway.db.tables.webhooks import WEBHOOKS, deliveries
from gateway.db.transaction import Record, Transaction
from gateway.ops.queues import backlogs
from gateway.webhooks import leases, undelivered

_ITEMS = select(*deliveries.c["id", "webhook_id", "last_error"]).where(undelivered.IS_UNDELIVERED)
_UNDELIVERED = Kind("undelivered_events", "Webhooks", "problem", "at once", _ITEMS)
_DISABLED = Kind("webhook_disabled", "Webhooks", "problem", "at once")
_PAUSED = Kind("webhook_paused", "Webhooks", "warning", "never")
_FAILING = Kind("webhook_failing", "Webhooks", "warning")
_BEHIND = Kind("webhook_behind", "Webhooks", "warning")


def webhook_problems(tx: Transaction) -> Iterator[Problem]:
    late = {key: at for key, at in leases.due(tx) if at < tx.steady - clock.MINUTE}
    for webhook in tx.all(WEBHOOKS):
        if webhook.disabled_reason or webhook.failing_since or webhook.id in late:
            yield from _state(tx, webhook, late.get(webhook.id))
        if since := undelivered.since(tx, webhook):
            fix = "When the receiver works, recover them."
            if webhook.catch_up and not webhook.disabled_reason:
                fix = "It catches up automatically when the receiver works."
            summary = f"has {plural(webhook.undelivered_count, 'undelivered event')}"
            yield _missed(tx, webhook, _UNDELIVERED, summary, fix, since)._replace(
                recover=f"/webhooks/{webhook.id}/recover-undelivered",
                dismiss=f"/webhooks/{webhook.id}/dismiss-undelivered",
                occasion=str(webhook.dismissals),
            )


def _state(tx: Transaction, webhook: Record, due_at: int | None) -> Iterator[Problem]:
    look = f"`{COMMAND} webhooks deliveries {webhook.id}` lists them."
    problem, began = (
        partial(Problem, webhook.id, webhook.name, commands=look),
        webhook.failing_since,
    )
    length = backlogs(tx, deliveries.c.webhook_id == webhook.id)[webhook.id].length
    waiting = f"{plural(length, 'delivery', 'deliveries')} waiting"
    if webhook.disabled_reason == "excessive_failures":
        # From the first failure's event, which may be a little older than the failure itself.
        since = max((clock.to_wall(began) or webhook.updated_at) - clock.HOUR, webhook.created_at)
        fix = "Fix the receiver, turn the webhook on, and resend the missed events."
        yield _missed(tx, webhook, _DISABLED, "was disabled", fix, since)._replace(since=began)
    elif webhook.disabled_reason and length:
        fix = "Turn it on or delete it; until then, retention keeps their events."
        yield problem(_PAUSED, f"is off, with {waiting}", fix)
    elif began and not webhook.disabled_reason:
        dead = f"{webhook.failure_count:,} in a row ran out of retries."
        parts = (length and f"{waiting} for a retry.", webhook.failure_count and dead)
        cause = " ".join(part for part in parts if part)
        yield problem(_FAILING, "is failing", "Its deliveries show why.", cause, began)
    elif due_at and count_living(tx, "worker"):
        fix = "Make the receiver answer sooner, or raise GATEWAY_WORKERS."
        yield problem(_BEHIND, f"is behind, with {waiting}", fix, since=due_at)


def _missed(tx: Transaction, webhook: Record, kind: Kind, what: str, fix: str, at: int) -> Problem:
    """`at` is the wall time from which to resend the events."""
    errors = select(deliveries.c.last_error).where(undelivered.of(webhook))
    error = tx.scalar(errors.order_by(deliveries.c.event_id.desc()).limit(1))
    cause = error and f"The last error: {error}"
    return Problem(webhook.id, webhook.name, kind, what, fix, cause, clock.to_steady(at))._replace(
        commands=f"To resend, run `{COMMAND} webhooks recover {webhook.id} --since "
        f"{clock.iso(at)}`, or POST {tx.settings.public_url}/v1/webhooks/{webhook.id}/recover "
        f"with that `since`. To dismiss, run `{COMMAND} webhooks dismiss {webhook.id}`."
    )
