"""Makes a delivery of each event for each webhook that wants it."""

from collections.abc import Sequence

from sqlalchemy import select

from gateway.db.transaction import Record, Transaction, Values
from gateway.events.patterns import matching
from gateway.ids import new_id
from gateway.webhooks.ordering import hold_back_followers
from gateway.webhooks.tables import deliveries, webhooks

ACTOR = "deliver"

_ACTIVE = select(webhooks.c.id, webhooks.c.account_id, webhooks.c.events, webhooks.c.ordered).where(
    webhooks.c.disabled_reason.is_(None)
)


def fan_out(tx: Transaction, events: Sequence[Values]) -> None:
    """`events` are rows of the event log."""
    account_ids = {event["account_id"] for event in events}
    for webhook in tx.all(_ACTIVE):
        if webhook.account_id is None or webhook.account_id in account_ids:
            queue_deliveries(tx, webhook, wanted_by(webhook, events))


def wanted_by(webhook: Record, events: Sequence[Values]) -> list[Values]:
    names, owners = matching(webhook.events), webhook.account_id
    return [
        event
        for event in events
        if event["type"] in names and owners in (None, event["account_id"])
    ]


def queue_deliveries(tx: Transaction, webhook: Record, events: Sequence[Values]) -> None:
    if not events:
        return
    webhook_id, ordered = webhook.id, webhook.ordered
    rows = [
        {
            "id": new_id("dlv"),
            "webhook_id": webhook_id,
            "event_id": event["id"],
            "event_type": event["type"],
            "account_id": event["account_id"],
            "status": "pending",
            "attempts": 0,
            "next_attempt_at": tx.now,
            "due_at": tx.now,
            "order_key": f"{event['account_id']}/{event['chat_id'] or ''}" if ordered else None,
            "created_at": tx.now,
        }
        for event in events
    ]
    if ordered:
        hold_back_followers(tx, webhook_id, rows)
    tx.insert(deliveries, rows)
    tx.wake(ACTOR, webhook_id)
