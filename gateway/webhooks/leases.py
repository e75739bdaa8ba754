"""Hands due deliveries to a worker. A lease that is not renewed makes its delivery due again."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, case, func, select, update

from gateway.base import clock
from gateway.core.jobs import failed_items
from gateway.core.jobs.leases import LEASE, new_token
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import deliveries, recoveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.webhooks.attempt import Lease, Leased, Target
from gateway.webhooks.fanout import ACTOR
from gateway.webhooks.ordering import regroup

# The wait before the next try, while deliveries are due and cannot be leased.
LOOK_AGAIN = clock.SECOND
_BETWEEN_BATCHES = 10
# A worker goes on with a backlog by itself. A message this often lets the other workers join in.
_SHARE_BACKLOG = 250

_IS_ACTIVE = webhooks.c.disabled_reason.is_(None)
_ACTIVE_WEBHOOKS = select(webhooks).where(_IS_ACTIVE, webhooks.c.id.in_(KEYS))
_LIMITS = select(webhooks.c.id, webhooks.c.max_concurrency).where(webhooks.c.id.in_(KEYS))
_DUE = (
    select(
        deliveries.c.id,
        deliveries.c.event_id,
        deliveries.c.event_type,
        func.coalesce(deliveries.c.body, events.c.body),
        deliveries.c.attempts,
        deliveries.c.earlier_attempts,
    )
    .outerjoin(events, events.c.id == deliveries.c.event_id)
    .where(deliveries.c.webhook_id == bindparam("webhook_id"))
    .where(deliveries.c.due_at <= bindparam("now"))
    .order_by(deliveries.c.due_at, deliveries.c.id)
    .limit(bindparam("most"))
)
_LEASE = (
    update(deliveries)
    .where(deliveries.c.id.in_(KEYS))
    .values(due_at=bindparam("until"), leased_by=bindparam("token"))
)
_STILL_HELD = update(deliveries).where(
    deliveries.c.id == bindparam("delivery_id"), deliveries.c.leased_by == bindparam("token")
)
_RENEW = _STILL_HELD.values(due_at=bindparam("until"))
_GIVE_BACK = _STILL_HELD.values(due_at=deliveries.c.next_attempt_at, leased_by=None)
_NEXT_DUE = select(func.min(deliveries.c.due_at)).where(deliveries.c.due_at.is_not(None))
_NEXT_LATER = _NEXT_DUE.where(
    deliveries.c.webhook_id == bindparam("webhook_id"), deliveries.c.due_at > bindparam("now")
)
_NEXT_DUE_OF_EACH = select(
    webhooks.c.id,
    case(
        (webhooks.c.regrouping, webhooks.c.updated_at),
        else_=_NEXT_DUE.where(deliveries.c.webhook_id == webhooks.c.id).scalar_subquery(),
    ),
).where(_IS_ACTIVE)
_RECOVERING = select(recoveries.c.id).where(
    recoveries.c.webhook_id == bindparam("webhook_id"), recoveries.c.finished_at.is_(None)
)


class Claim(NamedTuple):
    webhook_id: str
    leased: list[Leased]
    # When this webhook needs its next message, for a retry or the end of a lease.
    next_due_at: int | None
    # Whether more may be due than there was room for.
    has_more: bool = False
    # How many were due and could not be leased.
    stuck: int = 0


def _lease(tx: Transaction, ids: Sequence[str], token: str) -> None:
    tx.change_among(_LEASE, ids, until=tx.steady + LEASE, token=token)


def claim(
    tx: Transaction,
    room: Mapping[str, int | None],
    lease: Callable[[Transaction, Sequence[str], str], None] = _lease,
) -> list[Claim]:
    """Leases up to `room[webhook_id]` deliveries of each webhook that is active.

    None stands for its `max_concurrency`.
    """
    claims, token = [], new_token()
    for webhook in tx.among(_ACTIVE_WEBHOOKS, room):
        if webhook.regrouping:
            regroup(tx, webhook)
            claims.append(Claim(webhook.id, [], tx.steady + _BETWEEN_BATCHES))
        elif webhook.ordered and _is_queueing_older_events(tx, webhook):
            claims.append(Claim(webhook.id, [], tx.steady + LOOK_AGAIN))
        else:
            claims.append(_claim(tx, webhook, room[webhook.id] or webhook.max_concurrency, token))
    lease(tx, [delivery.id for each in claims for delivery in each.leased], token)
    return claims


def claim_isolated(tx: Transaction, webhook_id: str, most: int | None) -> list[Claim]:
    """`claim`, passing over the deliveries that cannot be leased. Slower."""
    stuck: list[str] = []

    def lease(tx: Transaction, ids: Sequence[str], token: str) -> None:
        stuck.extend(
            failed_items.handle_each(tx, ACTOR, ids, lambda some: _lease(tx, some, token), name=str)
        )

    claims = claim(tx, {webhook_id: most}, lease)
    if not stuck:
        return claims
    leased = [each for each in claims[0].leased if each.id not in stuck]
    return [Claim(webhook_id, leased, tx.steady + LOOK_AGAIN, stuck=len(stuck))]


def renew(tx: Transaction, held: Iterable[Lease]) -> None:
    tx.each(_RENEW, [lease._asdict() | {"until": tx.steady + LEASE} for lease in held])


def give_back(tx: Transaction, held: Iterable[Lease]) -> None:
    """Makes leased deliveries due again in their old order, without waiting for the leases."""
    tx.each(_GIVE_BACK, [lease._asdict() for lease in held])


def limits_of(tx: Transaction, webhook_ids: Iterable[str]) -> Sequence[Record]:
    """Each one's id and `max_concurrency`."""
    return tx.among(_LIMITS, webhook_ids)


def due(tx: Transaction) -> list[tuple[str, int]]:
    """Each active webhook that has deliveries waiting, with the time of the next."""
    return [(key, due_at) for key, due_at in tx.all(_NEXT_DUE_OF_EACH) if due_at is not None]


def _is_queueing_older_events(tx: Transaction, webhook: Record) -> bool:
    """Whether a recovery or catch-up is running. An ordered webhook must wait for it."""
    return bool(webhook.catch_up_after or tx.first(_RECOVERING, {"webhook_id": webhook.id}))


def _claim(tx: Transaction, webhook: Record, most: int, token: str) -> Claim:
    ours = {"webhook_id": webhook.id, "now": tx.steady}
    rows = tx.all(_DUE, ours | {"most": most})
    has_more = len(rows) == most
    next_due_at = tx.steady + _SHARE_BACKLOG if has_more else tx.scalar(_NEXT_LATER, ours)
    if not rows:
        return Claim(webhook.id, [], next_due_at)
    target = Target.of(webhook, tx.keys, tx.steady)
    return Claim(webhook.id, [Leased(target, token, *row) for row in rows], next_due_at, has_more)
