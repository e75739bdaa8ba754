"""Makes a delivery of each event for each webhook that wants it."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import select

from gateway.base.ids import new_id
from gateway.db.tables.webhooks import NO_ACCOUNT, deliveries, webhooks
from gateway.db.transaction import Record, Transaction, Values
from gateway.model.events import QR_EVENT
from gateway.webhooks import ordering
from gateway.webhooks.chat_filters import in_chosen_chats
from gateway.webhooks.formats import FORMATS

ACTOR = "deliver"

_ACTIVE = select(
    *webhooks.c[
        "id", "account_id", "events", "format", "chat_types", "chat_ids", "gets_qr_codes", "ordered"
    ]
).where(webhooks.c.disabled_reason.is_(None))


def fan_out(tx: Transaction, events: Sequence[Values]) -> None:
    """`events` are rows of the event log."""
    account_ids = {event["account_id"] for event in events}
    queue_deliveries(
        tx,
        [
            (webhook, wanted_by(tx, webhook, events))
            for webhook in tx.all(_ACTIVE)
            if webhook.account_id is None or webhook.account_id in account_ids
        ],
    )


def wanted_by(tx: Transaction, webhook: Record, events: Sequence[Values]) -> list[Values]:
    """With the `type` and `body` that they have in the webhook's format."""
    form, owner = FORMATS[webhook.format], webhook.account_id
    names = form.patterns.matching(webhook.events)
    if not webhook.gets_qr_codes:
        names -= {QR_EVENT}
    if owner:
        events = [event for event in events if event["account_id"] == owner]
    events = in_chosen_chats(tx, webhook, events)
    if form.translate:
        events = form.translate(tx, events)
    return [event for event in events if event["type"] in names]


def queue_deliveries(tx: Transaction, wanted: Sequence[tuple[Record, Sequence[Values]]]) -> None:
    """Each webhook comes with what `wanted_by` gave for it."""
    rows, queues = [], []
    for webhook, events in wanted:
        if not events:
            continue
        its_rows = [new_delivery(tx, webhook.id, event) for event in events]
        if FORMATS[webhook.format].translate:
            for row, event in zip(its_rows, events, strict=True):
                row["body"] = event["body"]
        if webhook.ordered:
            order_keys = ordering.keys_for(tx, events)
            queues.append((webhook.id, order_keys))
            for row, order_key in zip(its_rows, order_keys, strict=True):
                row.update(order_key=order_key, due_at=None)
        rows += its_rows
        tx.wake(ACTOR, webhook.id)
    tx.insert(deliveries, rows)
    for webhook_id, order_keys in queues:
        ordering.release_heads(tx, webhook_id, order_keys)


def new_delivery(tx: Transaction, webhook_id: str, event: Values) -> dict[str, Any]:
    return {
        "id": new_id("dlv"),
        "webhook_id": webhook_id,
        "event_id": event["id"],
        "event_type": event["type"],
        "account_id": event["account_id"] or NO_ACCOUNT,
        "body": None,
        "order_key": None,
        "status": "pending",
        "attempts": 0,
        "next_attempt_at": tx.steady,
        "due_at": tx.steady,
        "created_at": tx.now,
    }
