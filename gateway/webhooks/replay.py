"""Deliveries that someone asks for: a test event, or another attempt."""

from collections.abc import Sequence

from msgspec import Struct
from sqlalchemy import bindparam, func, select, update

from gateway.base.errors import Conflict, Gone, Invalid
from gateway.base.ids import first_id_at, moment_of, new_id
from gateway.base.inputs import suggest
from gateway.core.access.audit import audit
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.webhooks import deliveries
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.events import QR_EVENT
from gateway.webhooks import ordering
from gateway.webhooks.delivery_log import Delivery, body_of, delivery_view, find_delivery
from gateway.webhooks.fanout import ACTOR, new_delivery
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.queries import find_webhook

_SAVE = update(deliveries).where(deliveries.c.id == bindparam("delivery_id"))


class TestEvent(Struct):
    accepted: bool
    event_id: str
    delivery_id: str


def send_test(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str, name: str | None
) -> TestEvent:
    """The event is not logged, so neither the feed nor a recovery ever sees it."""
    webhook = find_webhook(tx, caller, account_id, webhook_id)
    form = FORMATS[webhook.format]
    if name is None:
        subscribed = form.patterns.matching(webhook.events)
        name = next(each for each in form.catalogue if each in subscribed)
    elif (name := name.strip().lower()) not in form.catalogue:
        advice = suggest(name, list(form.catalogue))
        fault = f"{name[:100]!r} is not an event of the {webhook.format} format."
        raise Invalid.field("event_type", f"{fault} {advice}")
    if webhook.disabled_reason:
        raise Conflict(
            "WEBHOOK_DISABLED", 'The webhook is off. Turn it on with PATCH {"is_active": true}.'
        )
    owner = webhook.account_id or tx.scalar(select(func.min(accounts.c.id)).where(NOT_DELETED))
    event = {"id": new_id("evt"), "type": name, "account_id": owner}
    delivery = new_delivery(tx, webhook_id, event)
    body = form.test_body(tx, delivery["event_id"], name, owner or first_id_at("acc", 0))
    tx.insert(deliveries, [delivery | {"body": body}])
    tx.wake(ACTOR, webhook_id)
    return TestEvent(True, delivery["event_id"], delivery["id"])


def retry_delivery(tx: Transaction, caller: Caller, delivery_id: str) -> Delivery:
    """One attempt, as soon as the webhook is active and its order allows."""
    delivery = find_delivery(tx, caller, delivery_id)
    webhook = find_webhook(tx, caller, None, delivery.webhook_id)
    if moment_of(delivery.id) <= (webhook.host_changed_at or 0):
        # Otherwise a caller could read old events by pointing the webhook at their own host.
        caller.require("events:read")
    if delivery.event_type == QR_EVENT:
        caller.require("accounts:manage")
    if body_of(tx, delivery) is None:
        raise Gone(
            "EVENT_EXPIRED", "Its event is older than GATEWAY_RETENTION_DAYS, and was deleted."
        )
    make_due(tx, webhook, [delivery], with_all_retries=False)
    audit(tx, caller, "delivery.retried", delivery.id)
    return delivery_view(find_delivery(tx, caller, delivery.id))


def make_due(
    tx: Transaction, webhook: Record, rows: Sequence[Record], *, with_all_retries: bool
) -> None:
    """An attempt that is under way counts as the one asked for."""
    if not (rows := [row for row in rows if row.leased_by is None]):
        return
    keys = ordering.keys_by_event(tx, [row.event_id for row in rows]) if webhook.ordered else {}
    mark = webhook.dismissals
    changes = [
        {
            "delivery_id": row.id,
            "status": "failed" if row.status == "dead" else row.status,
            "next_attempt_at": tx.steady,
            "due_at": None if webhook.ordered else tx.steady,
            "order_key": keys.get(row.event_id),
            "earlier_attempts": row.attempts if with_all_retries else row.earlier_attempts,
            # One that was dismissed counts again if it ends without a success again.
            "undelivered_mark": mark if row.undelivered_mark == mark else None,
        }
        for row in rows
    ]
    tx.each(_SAVE, changes)
    ordering.release_heads(tx, webhook.id, keys.values())
    tx.wake(ACTOR, webhook.id)
