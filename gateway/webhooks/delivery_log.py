"""Reads the log of deliveries and their attempts."""

from typing import Any

from msgspec import UNSET, Raw, Struct, UnsetType
from msgspec.structs import asdict
from sqlalchemy import Select, select

from gateway import clock
from gateway.auth.caller import Caller
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.transaction import Record, Transaction
from gateway.errors import NotFound
from gateway.events.tables import events
from gateway.webhooks.retries import DeliveryStatus
from gateway.webhooks.tables import attempts, deliveries, webhooks


class DeliveryFilter(Struct, kw_only=True):
    account_id: str | None = None
    webhook_id: str | None = None
    event_type: str | None = None
    status: DeliveryStatus | None = None


class Delivery(Struct, kw_only=True):
    id: str
    webhook_id: str
    account_id: str | None
    event_id: str
    event_type: str
    status: DeliveryStatus
    status_code: int | None
    attempts: int
    duration_ms: int | None
    last_error: str | None
    next_attempt_at: clock.Timestamp | None
    delivered_at: clock.Timestamp | None
    created_at: clock.Timestamp


class Attempt(Struct, kw_only=True):
    # The attempt's `X-Webhook-Delivery-Id`.
    id: str
    number: int
    started_at: clock.Timestamp
    duration_ms: int
    status_code: int
    error: str | None
    # For admins alone: it may come from a private network.
    response_body: str | UnsetType | None


class DeliveryDetail(Delivery, kw_only=True):
    # Needs the scope `events:read`.
    payload: Any
    attempt_log: list[Attempt]


def list_deliveries(
    tx: Transaction, caller: Caller, where: DeliveryFilter, page: PageRequest
) -> Page[Delivery]:
    conditions = [deliveries.c[name] == value for name, value in asdict(where).items() if value]
    return paginate(tx, _visible(caller).where(*conditions), deliveries.c.id, "dlv", page, _view)


def find_delivery(tx: Transaction, caller: Caller, any_id: str) -> Record:
    """By its own id, or by that of one of its attempts."""
    delivery_id = "_".join(any_id.split("_")[:2])
    if delivery := tx.first(_visible(caller).where(deliveries.c.id == delivery_id)):
        return delivery
    raise NotFound("delivery")


def get_delivery(tx: Transaction, caller: Caller, any_id: str) -> DeliveryDetail:
    delivery = find_delivery(tx, caller, any_id)
    body = delivery.body or tx.scalar(select(events.c.body).filter_by(id=delivery.event_id))
    log = tx.all(select(attempts).filter_by(delivery_id=delivery.id).order_by(attempts.c.number))
    return DeliveryDetail(
        **asdict(_view(delivery)),
        payload=Raw(body) if body and "events:read" in caller.scopes else None,
        attempt_log=[
            Attempt(
                id=attempt.id,
                number=attempt.number,
                started_at=clock.iso(attempt.started_at),
                duration_ms=attempt.duration_ms,
                status_code=attempt.status_code,
                error=attempt.error,
                response_body=attempt.response_body if caller.is_admin else UNSET,
            )
            for attempt in log
        ],
    )


def _visible(caller: Caller) -> Select[*tuple[Any, ...]]:
    if caller.sees(None):
        return select(deliveries)
    theirs = select(webhooks.c.id).where(caller.visible(webhooks.c.account_id))
    return select(deliveries).where(deliveries.c.webhook_id.in_(theirs))


def _view(delivery: Record) -> Delivery:
    return Delivery(
        id=delivery.id,
        webhook_id=delivery.webhook_id,
        account_id=delivery.account_id,
        event_id=delivery.event_id,
        event_type=delivery.event_type,
        status=delivery.status,
        status_code=delivery.status_code,
        attempts=delivery.attempts,
        duration_ms=delivery.duration_ms,
        last_error=delivery.last_error,
        next_attempt_at=clock.iso(delivery.next_attempt_at),
        delivered_at=clock.iso(delivery.delivered_at),
        created_at=clock.iso(delivery.created_at),
    )
