"""Ordered webhooks. The unfinished deliveries with one `order_key` are a queue.

Only the head of a queue has a `due_at`. It is the delivery of the oldest event, except that one
with an attempt under way stays the head until that is recorded.
"""

from collections.abc import Iterable, Sequence

from sqlalchemy import bindparam, func, select, update

from gateway.db.tables.events import events
from gateway.db.tables.webhooks import deliveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction, Values
from gateway.webhooks.chat_filters import ChatKey, as_known_today, chat_of

_REGROUPED_AT_ONCE = 200

_OURS = deliveries.c.webhook_id == bindparam("webhook_id")
_HAS_KEY = deliveries.c.order_key.is_not(None)
_HEADS = select(deliveries.c.id, deliveries.c.order_key, deliveries.c.leased_by).where(
    _OURS, _HAS_KEY, deliveries.c.order_key.in_(KEYS), deliveries.c.due_at.is_not(None)
)
_OLDEST = (
    select(deliveries.c.id)
    .where(_OURS, deliveries.c.order_key == bindparam("order_key"))
    .order_by(deliveries.c.event_id)
    .limit(1)
)
_THESE = update(deliveries).where(deliveries.c.id.in_(KEYS))
_HOLD = _THESE.values(due_at=None)
_RELEASE = _THESE.values(due_at=func.coalesce(deliveries.c.due_at, deliveries.c.next_attempt_at))
_SET_KEY = update(deliveries).where(deliveries.c.id == bindparam("delivery_id"))
_WITH_KEY = select(deliveries.c.id).where(_OURS, _HAS_KEY).limit(_REGROUPED_AT_ONCE)
_WITHOUT_KEY = (
    select(deliveries.c.id, deliveries.c.event_id)
    .where(_OURS, deliveries.c.due_at.is_not(None), deliveries.c.order_key.is_(None))
    .limit(_REGROUPED_AT_ONCE)
)
_CHATS = select(events.c.id, events.c.account_id, events.c.chat_id).where(events.c.id.in_(KEYS))


def keys_for(tx: Transaction, logged: Sequence[Values]) -> list[str]:
    """An account's events that belong to no chat share a queue."""
    today = as_known_today(tx, map(chat_of, logged))
    return [_key(today[chat_of(event)]) for event in logged]


def keys_by_event(tx: Transaction, event_ids: Sequence[str]) -> dict[str, str]:
    """A test event is not in the log, and gets a queue to itself."""
    logged = [row._asdict() for row in tx.among(_CHATS, event_ids)]
    found = zip((event["id"] for event in logged), keys_for(tx, logged), strict=True)
    return {event_id: event_id for event_id in event_ids} | dict(found)


def release_heads(tx: Transaction, webhook_id: str, order_keys: Iterable[str | None]) -> None:
    """Call it for every queue that gained a delivery, or in which an attempt ended."""
    if not (keys := set(filter(None, order_keys))):
        return
    heads = tx.among(_HEADS, keys, webhook_id=webhook_id)
    idle = keys - {row.order_key for row in heads if row.leased_by}
    oldest = {tx.scalar(_OLDEST, {"webhook_id": webhook_id, "order_key": key}) for key in idle}
    waiting = {row.id for row in heads if not row.leased_by}
    tx.change_among(_HOLD, waiting - oldest)
    tx.change_among(_RELEASE, oldest - waiting - {None})


def merge_queues(tx: Transaction, account_id: str | None, old_chat_id: str, chat_id: str) -> None:
    """Joins the queues of a chat's old and new id, on every webhook, active or not."""
    old_key, key = _key((account_id, old_chat_id)), _key((account_id, chat_id))
    # One that is no longer ordered keeps its queues until it is regrouped, and may need them again.
    has_queues = webhooks.c.ordered | webhooks.c.regrouping
    for webhook_id in tx.scalars(select(webhooks.c.id).where(has_queues)):
        old_queue = update(deliveries).filter_by(webhook_id=webhook_id, order_key=old_key)
        if tx.execute(old_queue.values(order_key=key)).rowcount:
            release_heads(tx, webhook_id, [key])


def regroup(tx: Transaction, webhook: Record) -> None:
    """After `ordered` changed: puts some waiting deliveries into queues, or takes some out.

    A backlog takes several calls, so that it does not hold up other writers.
    """
    ours = {"webhook_id": webhook.id}
    if webhook.ordered:
        rows = tx.all(_WITHOUT_KEY, ours)
        keys = keys_by_event(tx, [row.event_id for row in rows])
        tx.each(_SET_KEY, [{"delivery_id": r.id, "order_key": keys[r.event_id]} for r in rows])
        release_heads(tx, webhook.id, keys.values())
    else:
        rows = tx.all(_WITH_KEY, ours)
        tx.change_among(_RELEASE.values(order_key=None), [row.id for row in rows])
    if len(rows) < _REGROUPED_AT_ONCE:
        tx.execute(update(webhooks).filter_by(id=webhook.id).values(regrouping=False))


def _key(chat: ChatKey) -> str:
    return f"{chat[0] or ''}/{chat[1] or ''}"
