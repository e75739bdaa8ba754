"""Delivers again what a webhook missed in a span of time, a batch in each transaction."""

from collections.abc import Sequence
from typing import Any, Literal

from msgspec import Struct
from sqlalchemy import delete, select, update

from gateway.base import clock
from gateway.base.errors import Conflict, Invalid, NotFound
from gateway.base.ids import moment_of, new_id
from gateway.base.inputs import Input
from gateway.base.times import last_moment, moment
from gateway.core.access.audit import audit
from gateway.core.events import timeline
from gateway.core.jobs import failed_items
from gateway.db.pages import Page, PageRequest, paginate, view_of
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import deliveries, recoveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction, Values
from gateway.model.caller import Caller
from gateway.webhooks import fanout, undelivered
from gateway.webhooks.queries import find_webhook
from gateway.webhooks.replay import make_due

ACTOR = "recover"
_EVENTS_AT_ONCE = 250
_MOST_RUNNING, _FINISHED_KEPT = 5, 20

_RUNNING = select(recoveries.c.id).where(recoveries.c.finished_at.is_(None))
_OF_EVENTS = select(deliveries).where(deliveries.c.event_id.in_(KEYS))


class Span(Input):
    since: clock.Timestamp
    until: clock.Timestamp | None = None


class Recovery(Struct, kw_only=True):
    id: str
    webhook_id: str
    # `done`: every delivery is queued. The delivery log tells how they fare.
    status: Literal["running", "done"]
    since: clock.Timestamp
    until: clock.Timestamp
    # How far through the span it has come.
    reached: clock.Timestamp
    events_checked: int
    deliveries_queued: int
    created_at: clock.Timestamp
    finished_at: clock.Timestamp | None


def start_recovery(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str, span: Span
) -> Recovery:
    caller.require("events:read")
    webhook = find_webhook(tx, caller, account_id, webhook_id)
    since = moment(span.since, "since")
    until = asked_until = clock.LATEST if span.until is None else last_moment(span.until, "until")
    if not timeline.has_been(tx, until):
        until = max(since, tx.now)
    if not timeline.has_been(tx, since):
        raise Invalid.field("since", f"Give a time in the past. It is now {clock.iso(tx.now)}.")
    if until < since:
        raise Invalid.field("until", "Give a time after `since`, or leave it out.")
    if len(tx.all(_RUNNING.filter_by(webhook_id=webhook_id))) >= _MOST_RUNNING:
        raise Conflict(
            "TOO_MANY_RECOVERIES",
            f"This webhook has {_MOST_RUNNING} recoveries running. Wait for one to finish.",
        )
    row = {
        "id": new_id("rec"),
        "webhook_id": webhook_id,
        "since": since,
        "until": until,
        "goes_on_until": asked_until if webhook.disabled_reason and asked_until > until else None,
        "after_event_id": timeline.first_id_since(tx, since),
        "events_checked": 0,
        "deliveries_queued": 0,
        "created_at": tx.now,
    }
    tx.insert(recoveries, [row])
    _forget_old_ones(tx, webhook_id)
    recovery = _view(tx.all(select(recoveries).filter_by(id=row["id"]))[0])
    audit(tx, caller, "webhook.recovered", webhook_id)
    tx.wake(ACTOR, recovery.id)
    return recovery


def recover_undelivered(tx: Transaction, caller: Caller, webhook_id: str) -> None:
    """The oldest are queued directly, since a recovery passes over test events."""
    webhook = find_webhook(tx, caller, None, webhook_id)
    if (since := undelivered.since(tx, webhook)) is None:
        return
    start_recovery(tx, caller, None, webhook_id, Span(since=clock.iso(since)))
    oldest = select(deliveries).where(undelivered.of(webhook)).order_by(deliveries.c.event_id)
    make_due(tx, webhook, tx.all(oldest.limit(_EVENTS_AT_ONCE)), with_all_retries=True)


def extend_to_now(tx: Transaction, webhook_id: str) -> None:
    """As a webhook is turned on: a recovery with an open end takes in the events since it began."""
    open_ended = select(recoveries).where(recoveries.c.goes_on_until.is_not(None))
    for recovery in tx.all(open_ended.filter_by(webhook_id=webhook_id)):
        until = max(recovery.until, min(recovery.goes_on_until, tx.now))
        this = update(recoveries).filter_by(id=recovery.id)
        tx.execute(this.values(until=until, goes_on_until=None, finished_at=None))
        tx.wake(ACTOR, recovery.id)


def list_recoveries(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str, page: PageRequest
) -> Page[Recovery]:
    find_webhook(tx, caller, account_id, webhook_id)
    query = select(recoveries).filter_by(webhook_id=webhook_id)
    return paginate(tx, query, recoveries.c.id, "rec", page, _view)


def get_recovery(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str, recovery_id: str
) -> Recovery:
    find_webhook(tx, caller, account_id, webhook_id)
    if row := tx.first(select(recoveries).filter_by(id=recovery_id, webhook_id=webhook_id)):
        return _view(row)
    raise NotFound("recovery")


def due(tx: Transaction) -> list[tuple[str, int]]:
    return [(recovery_id, tx.steady) for recovery_id in tx.scalars(_RUNNING)]


def advance(tx: Transaction, recovery_id: str) -> bool:
    """Queues the next batch, and moves the cursor with it. Returns whether more is left."""
    recovery = tx.first(select(recoveries).filter_by(id=recovery_id, finished_at=None))
    if recovery is None:
        return False
    webhook = tx.all(select(webhooks).filter_by(id=recovery.webhook_id))[0]
    in_span = select(events).where(
        events.c.id > recovery.after_event_id,
        events.c.id < timeline.first_id_after(tx, recovery.until),
    )
    batch = [row._asdict() for row in tx.all(in_span.order_by(events.c.id).limit(_EVENTS_AT_ONCE))]
    queued: list[int] = []

    def queue(some: Sequence[Values]) -> None:
        queued.append(_queue_missed(tx, webhook, fanout.wanted_by(tx, webhook, some)))

    failed_items.handle_each(tx, ACTOR, batch, queue, name=lambda event: event["id"])
    progress: dict[str, Any] = {
        "events_checked": recovery.events_checked + len(batch),
        "deliveries_queued": recovery.deliveries_queued + sum(queued),
    }
    if batch:
        progress["after_event_id"] = batch[-1]["id"]
    if not (has_more := len(batch) == _EVENTS_AT_ONCE):
        progress["finished_at"] = tx.now
        tx.wake(fanout.ACTOR, webhook.id)
    tx.execute(update(recoveries).filter_by(id=recovery_id).values(progress))
    return has_more


def _queue_missed(tx: Transaction, webhook: Record, wanted: list[Values]) -> int:
    # The webhook is picked out here: as a condition, it could lead SQL to the wrong index.
    found = tx.among(_OF_EVENTS, [event["id"] for event in wanted])
    earlier = {row.event_id: row for row in found if row.webhook_id == webhook.id}
    unsuccessful = [row for row in earlier.values() if row.status != "success"]
    never_queued = [event for event in wanted if event["id"] not in earlier]
    make_due(tx, webhook, unsuccessful, with_all_retries=True)
    fanout.queue_deliveries(tx, [(webhook, never_queued)])
    return len(unsuccessful) + len(never_queued)


def _forget_old_ones(tx: Transaction, webhook_id: str) -> None:
    finished = (recoveries.c.webhook_id == webhook_id) & recoveries.c.finished_at.is_not(None)
    newest_first = select(recoveries.c.id).where(finished).order_by(recoveries.c.id.desc())
    tx.execute(delete(recoveries).where(recoveries.c.id.in_(newest_first.offset(_FINISHED_KEPT))))


def _view(row: Record) -> Recovery:
    reached = row.until if row.finished_at else clock.to_wall(moment_of(row.after_event_id))
    status = "done" if row.finished_at else "running"
    return view_of(Recovery, row, status=status, reached=clock.iso(reached))
