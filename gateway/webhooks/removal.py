"""Deletes webhooks. One vanishes at once; a worker then removes its log, a batch at a time."""

from sqlalchemy import delete, exists, select, update

from gateway.core.access.audit import audit
from gateway.db.tables.webhooks import EXISTING, deliveries, recoveries, webhooks
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.webhooks.queries import find_webhook

ACTOR = "remove_webhook"
_DELIVERIES_AT_ONCE = 500

_HAS_WAITING = webhooks.c.regrouping | exists().where(
    deliveries.c.webhook_id == webhooks.c.id, deliveries.c.due_at.is_not(None)
)
_REMOVABLE = select(webhooks.c.id).where(
    ~EXISTING, webhooks.c.disabled_reason.is_not(None) | ~_HAS_WAITING
)


def delete_webhook(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str
) -> None:
    """Its waiting deliveries are dropped. An attempt that is under way may still arrive."""
    find_webhook(tx, caller, account_id, webhook_id)
    gone = {"deleted_at": tx.now, "disabled_reason": "manual"}
    tx.execute(update(webhooks).filter_by(id=webhook_id).values(gone))
    tx.execute(delete(recoveries).filter_by(webhook_id=webhook_id))
    audit(tx, caller, "webhook.deleted", webhook_id)
    tx.wake(ACTOR, webhook_id)


def delete_webhooks_of(tx: Transaction, account_id: str) -> None:
    """An active webhook first delivers what is waiting, such as the account's last event."""
    theirs = select(webhooks.c.id).filter_by(account_id=account_id)
    tx.execute(delete(recoveries).where(recoveries.c.webhook_id.in_(theirs)))
    tx.execute(update(webhooks).filter_by(account_id=account_id).values(deleted_at=tx.now))
    for webhook_id in tx.scalars(theirs):
        tx.wake(ACTOR, webhook_id)


def due(tx: Transaction) -> list[tuple[str, int]]:
    return [(webhook_id, tx.steady) for webhook_id in tx.scalars(_REMOVABLE)]


def remove_some(tx: Transaction, webhook_id: str) -> bool:
    """Returns whether more is left."""
    if not tx.first(_REMOVABLE.where(webhooks.c.id == webhook_id)):
        return False
    some = select(deliveries.c.id).filter_by(webhook_id=webhook_id).limit(_DELIVERIES_AT_ONCE)
    removed = tx.execute(delete(deliveries).where(deliveries.c.id.in_(some))).rowcount
    if removed < _DELIVERIES_AT_ONCE:
        tx.execute(delete(webhooks).filter_by(id=webhook_id))
    return removed == _DELIVERIES_AT_ONCE
