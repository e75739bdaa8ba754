"""Removes what has grown old. Safe to run in several workers at once, and to cut off."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import structlog
from sqlalchemy import ColumnElement, Table, bindparam, delete, exists, func, select, text

from gateway.base import clock
from gateway.base.ids import first_id_at, moment_of
from gateway.core.events.timeline import has_future_ids
from gateway.core.jobs import failed_items
from gateway.core.jobs.batches import ROWS_AT_ONCE, write_throttled
from gateway.core.messages.tombstones import REPEATS_COME_FOR, remove_old_messages
from gateway.db import steady_time
from gateway.db.database import Database
from gateway.db.facts import (
    FUTURE_EVENT_ID,
    LAST_PRUNED_EVENT_ID,
    read_fact,
    write_fact,
)
from gateway.db.personal_data import personal_data_in
from gateway.db.schema import whole_schema
from gateway.db.tables.accounts import accounts, seen_updates
from gateway.db.tables.events import events
from gateway.db.tables.messages import messages, outbox
from gateway.db.tables.stats import hourly_counters, totals
from gateway.db.tables.webhooks import deliveries, recoveries, webhooks
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.webhooks.undelivered import IS_UNDELIVERED

log = structlog.get_logger()

_JOB = "retention"
_CHARTS_REACH_BACK = 90 * clock.DAY

# Takes the id after which to look. Gives how many rows went, and the next such id, if any.
Step = Callable[[Transaction, str], tuple[int, str | None]]


async def apply_retention(db: Database) -> None:
    removed: Counter[str] = Counter()
    steps: dict[str, Step] = {"events": _prune_events}
    if db.settings.message_retention_days:
        steps["messages"] = _prune_messages
    for name, step in steps.items():
        after: str | None = ""
        while after is not None:
            count, after = await write_throttled(db, step, after)
            removed[name] += count
    for table, expired in await db.read(lambda tx: list(_expiries(tx))):
        while count := await write_throttled(db, _prune, table, expired):
            removed[table.name] += count
    if removed.total():
        log.info("old rows removed", **+removed)


def _prune_events(tx: Transaction, after: str) -> tuple[int, str | None]:
    """An event goes together with all its deliveries, or not at all.

    So a delivery that waits or is undelivered keeps its payload, and a recovery never takes a
    success for a miss.
    """
    cutoff = _days_ago(tx, tx.settings.retention_days)
    unrecovered = select(func.min(recoveries.c.after_event_id)).filter_by(finished_at=None)
    horizon = min(filter(None, (_first_event_to_keep(tx, cutoff), tx.scalar(unrecovered))))
    # Either table may be the fuller one: a test event has a delivery and no row in the log.
    ends = (_end_of_batch(tx, ids, after, horizon) for ids in (events.c.id, deliveries.c.event_id))
    end = min(filter(None, ends), default=None)

    def in_batch(ids: ColumnElement[str]) -> ColumnElement[bool]:
        return (ids > after) & (ids <= end if end else ids < horizon)

    in_use = deliveries.c.next_attempt_at.is_not(None) | (
        deliveries.c.id >= first_id_at("dlv", cutoff)
    )
    in_use |= IS_UNDELIVERED
    kept = tx.scalars(select(deliveries.c.event_id).where(in_batch(deliveries.c.event_id), in_use))
    logged = set(tx.scalars(select(events.c.id).where(in_batch(events.c.id))))
    sent = tx.scalars(select(deliveries.c.event_id).where(in_batch(deliveries.c.event_id)))
    old = sorted(logged.union(sent).difference(kept))
    stuck = failed_items.handle_each(tx, _JOB, old, partial(_remove_events, tx), name=str)
    gone = logged.difference(kept, stuck)
    if max(gone, default="") > (read_fact(tx, LAST_PRUNED_EVENT_ID) or ""):
        write_fact(tx, LAST_PRUNED_EVENT_ID, max(gone))
    return len(gone), end


def _remove_events(tx: Transaction, event_ids: Sequence[str]) -> None:
    for ids in (deliveries.c.event_id, events.c.id):
        tx.change_among(delete(ids.table).where(ids.in_(KEYS)), event_ids)


def _first_event_to_keep(tx: Transaction, cutoff: int) -> str:
    """An id from the future tells no age. So the newest is noted, and goes once the note is old."""
    horizon = first_id_at("evt", cutoff)
    noted_id, _, noted_at = (read_fact(tx, FUTURE_EVENT_ID) or "").partition(" ")
    if noted_id > (read_fact(tx, LAST_PRUNED_EVENT_ID) or ""):
        return max(horizon, noted_id + "0") if int(noted_at) < cutoff else horizon
    if has_future_ids(tx):
        write_fact(tx, FUTURE_EVENT_ID, f"{tx.scalar(select(func.max(events.c.id)))} {tx.steady}")
    return horizon


def _end_of_batch(tx: Transaction, ids: ColumnElement[str], after: str, horizon: str) -> str | None:
    """None when less than a batch is left."""
    ahead = select(ids).where(ids > after, ids < horizon).order_by(ids)
    end: str | None = tx.scalar(ahead.offset(ROWS_AT_ONCE - 1).limit(1))
    return end


def _prune_messages(tx: Transaction, after: str) -> tuple[int, str | None]:
    """Their files stay for as long as an event may link to them; the media sweep takes those."""
    horizon = first_id_at("msg", _days_ago(tx, tx.settings.message_retention_days or 0))
    # A scheduled message is as old as its `send_at`.
    is_young = messages.c.send_at > clock.to_wall(moment_of(horizon))
    is_kept = exists().where(outbox.c.message_id == messages.c.id) | is_young
    ahead = select(messages.c.id, is_kept).where(messages.c.id > after, messages.c.id < horizon)
    rows = tx.all(ahead.order_by(messages.c.id).limit(ROWS_AT_ONCE))
    finished = [message_id for message_id, kept in rows if not kept]
    stuck = failed_items.handle_each(tx, _JOB, finished, partial(remove_old_messages, tx), name=str)
    return len(finished) - len(stuck), rows[-1].id if len(rows) == ROWS_AT_ONCE else None


def _expiries(tx: Transaction) -> Iterator[tuple[Table, ColumnElement[bool]]]:
    settings = tx.settings
    logs = _days_ago(tx, settings.retention_days)
    # These may hold the text of messages, so they do not outlast those either.
    texts = max(logs, _days_ago(tx, settings.message_retention_days or settings.retention_days))
    for table in whole_schema().tables.values():
        if (about := personal_data_in(table)).ages_by:
            cutoff = max(texts, clock.steady() - about.longest) if about.longest else texts
            oldest = first_id_at(about.id_prefix, cutoff) if about.id_prefix else cutoff
            yield table, (table.c[about.ages_by] < oldest) & text(about.ages_if)
    yield seen_updates, seen_updates.c.created_at < min(logs, clock.steady() - REPEATS_COME_FOR)
    # These hours are by the wall clock, which may be ahead only for a moment.
    charts = min(logs, clock.steady() - _CHARTS_REACH_BACK)
    yield hourly_counters, hourly_counters.c.hour < min(charts, clock.to_wall(charts))
    living = select(accounts.c.id).union(select(webhooks.c.id))
    yield totals, (totals.c.subject != "") & totals.c.subject.not_in(living)


def _prune(tx: Transaction, table: Table, expired: ColumnElement[bool]) -> int:
    key = table.primary_key.columns
    rows = tx.all(select(*key).where(expired).limit(ROWS_AT_ONCE))
    removal = delete(table).where(*(column == bindparam(f"old_{column.name}") for column in key))

    def remove(some: Sequence[Record]) -> None:
        names = [f"old_{column.name}" for column in key]
        tx.each(removal, [dict(zip(names, row, strict=True)) for row in some])

    return len(rows) - len(
        failed_items.handle_each(tx, _JOB, rows, remove, name=lambda _: table.name)
    )


def _days_ago(tx: Transaction, days: int) -> int:
    return steady_time.ago(tx, days * clock.DAY)
