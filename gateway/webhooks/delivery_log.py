"""Reads the log of deliveries and their attempts."""

from collections.abc import Mapping
from typing import Any

from msgspec import UNSET, Raw, Struct, UnsetType
from msgspec.structs import asdict
from sqlalchemy import ColumnElement, Select, select

from gateway.base import clock
from gateway.base.errors import Invalid, NotFound
from gateway.base.ids import is_id
from gateway.base.inputs import suggest
from gateway.db.pages import Page, PageRequest, bad_cursor, page_of, paginate, view_of
from gateway.db.tables.columns import without_index
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import EXISTING, attempts, deliveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.caller import Caller
from gateway.model.events import QR_EVENT
from gateway.webhooks import log_index, log_search
from gateway.webhooks.formats import FORMAT_OF_EVENT
from gateway.webhooks.log_span import LogSpan, read_span
from gateway.webhooks.retries import DeliveryStatus

_BY_IDS = select(deliveries).where(deliveries.c.id.in_(KEYS))
_COLUMNS = ("account_id", "webhook_id", "event_type", "status", "event_id")


class DeliveryFilter(Struct, kw_only=True):
    account_id: str | None = None
    webhook_id: str | None = None
    event_type: str | None = None
    status: DeliveryStatus | None = None
    event_id: str | None = None
    # Any id of the chat, or a phone number.
    chat_id: str | None = None
    # The gateway's id, or WhatsApp's.
    message_id: str | None = None
    since: str | None = None
    until: str | None = None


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
    # Needs the scope `events:read`, and for a QR code `accounts:manage` too.
    payload: Any
    attempt_log: list[Attempt]
    # What its event is about. Null without the scope `events:read` or `messages:read`.
    chat_id: str | None
    message_id: str | None


def list_deliveries(
    tx: Transaction, caller: Caller, where: DeliveryFilter, page: PageRequest
) -> Page[Delivery]:
    matching = {name: value for name in _COLUMNS if (value := getattr(where, name))}
    if where.event_type and where.event_type not in FORMAT_OF_EVENT:
        advice = suggest(where.event_type, list(FORMAT_OF_EVENT))
        raise Invalid.field("event_type", f"{where.event_type[:100]!r} is not an event. {advice}")
    if page.cursor and not is_id("dlv", page.cursor):
        raise bad_cursor()
    span = read_span(tx, where.since, where.until)
    chat, message = (where.chat_id or "").strip(), (where.message_id or "").strip()
    if chat or message:
        about = log_search.events_about(tx, caller, where.account_id, chat, message)
        conditions = _other_filters(caller, matching, span)
        ids = log_search.newest_ids(tx, about, conditions, span, page.cursor, page.limit + 1)
    elif where.event_id:
        query = _visible(caller).filter_by(**matching).where(*span.holds(deliveries))
        return paginate(tx, query, deliveries.c.id, "dlv", page, delivery_view)
    else:
        of_webhooks = _visible_webhooks(caller)
        if where.webhook_id:
            of_webhooks &= webhooks.c.id == where.webhook_id
        span = span._replace(before=min(span.before, page.cursor or span.before))
        ids = [*tx.scalars(log_index.newest_ids(of_webhooks, matching, span, page.limit + 1))]
    found = {row.id: row for row in tx.among(_BY_IDS, ids)}
    return page_of([found[each] for each in ids if each in found], page, delivery_view)


def find_delivery(tx: Transaction, caller: Caller, any_id: str) -> Record:
    """By its own id, or by that of one of its attempts."""
    delivery_id = "_".join(any_id.split("_")[:2])
    if delivery := tx.first(_visible(caller).where(deliveries.c.id == delivery_id)):
        return delivery
    raise NotFound("delivery")


def get_delivery(tx: Transaction, caller: Caller, any_id: str) -> DeliveryDetail:
    delivery = find_delivery(tx, caller, any_id)
    may_read = "events:read" in caller.scopes and (
        caller.may_pair or delivery.event_type != QR_EVENT
    )
    body = body_of(tx, delivery) if may_read else None
    log = tx.all(select(attempts).filter_by(delivery_id=delivery.id).order_by(attempts.c.number))
    subject = select(events.c.chat_id, events.c.message_id).filter_by(id=delivery.event_id)
    event = tx.first(subject) if log_search.may_know_chats(caller) else None
    return DeliveryDetail(
        **asdict(delivery_view(delivery)),
        chat_id=event.chat_id if event else None,
        message_id=event.message_id if event else None,
        payload=Raw(body) if body else None,
        attempt_log=[
            view_of(Attempt, each, response_body=each.response_body if caller.is_admin else UNSET)
            for each in log
        ],
    )


def body_of(tx: Transaction, delivery: Record) -> bytes | None:
    """None once retention has removed its event."""
    body: bytes | None = delivery.body
    return body or tx.scalar(select(events.c.body).filter_by(id=delivery.event_id))


def delivery_view(delivery: Record) -> Delivery:
    due_at = clock.iso(clock.to_wall(delivery.next_attempt_at))
    owner = delivery.account_id or None
    return view_of(Delivery, delivery, account_id=owner, next_attempt_at=due_at)


def _other_filters(
    caller: Caller, matching: Mapping[str, str], span: LogSpan
) -> list[ColumnElement[bool]]:
    """The filters on deliveries, without indexes, so that the query starts from the events."""
    plain = {name: without_index(deliveries.c[name]) for name in ("id", *_COLUMNS)}
    return [
        plain["id"].between(span.after, span.before),
        plain["webhook_id"].in_(select(webhooks.c.id).where(_visible_webhooks(caller))),
        *(plain[name] == value for name, value in matching.items()),
        *span.holds(deliveries),
    ]


def _visible_webhooks(caller: Caller) -> ColumnElement[bool]:
    return EXISTING & caller.visible(webhooks.c.account_id)


def _visible(caller: Caller) -> Select[*tuple[Any, ...]]:
    its_webhook = select(webhooks.c.id).where(webhooks.c.id == deliveries.c.webhook_id)
    return select(deliveries).where(its_webhook.where(_visible_webhooks(caller)).exists())
