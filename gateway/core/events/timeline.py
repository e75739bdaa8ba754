"""Which part of the event log a span of wall-clock time means.

Ids go by the steady time, and an event's timestamp is its id's time plus the wall clock's skew. A
record of the skew's changes therefore leads from any timestamp back to its place in the log.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from sqlalchemy import func, select

from gateway.base import clock
from gateway.base.ids import first_id_at, moment_of
from gateway.db.facts import CLOCK_STEPS, read_fact, write_fact
from gateway.db.tables.events import events
from gateway.db.tables.system import facts
from gateway.db.transaction import Transaction

_STEPS_KEPT = 100
_NEWEST = select(func.max(events.c.id))
_NEWEST_AND_STEPS = select(
    _NEWEST.scalar_subquery(),
    select(facts.c.value).where(facts.c.name == CLOCK_STEPS).scalar_subquery(),
)


class _Step(NamedTuple):
    # The steady time at which it was noticed.
    at: int
    skew: int


class _Period(NamedTuple):
    """From one step to the next, by the wall clock."""

    start: int
    end: int
    skew: int


_decode = msgspec.json.Decoder(list[_Step]).decode


def begin_appending(tx: Transaction) -> tuple[str | None, int]:
    """The newest event's id, and the skew to give to new events. Records a step, if one came."""
    newest, stored = tx.all(_NEWEST_AND_STEPS)[0]
    steps, has_new = _steps(tx, stored)
    if has_new:
        write_fact(tx, CLOCK_STEPS, msgspec.json.encode(steps[-_STEPS_KEPT:]).decode())
    return newest, steps[-1].skew


def newest_id(tx: Transaction) -> str:
    return tx.scalar(_NEWEST) or first_id_at("evt", 0)


def has_been(tx: Transaction, moment: int) -> bool:
    """Whether the wall clock has come this far, now or before it was set back."""
    return moment <= max(tx.now, *(period.end for period in _periods(tx)))


def first_id_since(tx: Transaction, since: int) -> str:
    """Events from `since` on sort after this. Of a time that came twice, the first counts."""
    periods = list(_periods(tx))
    holding = [each for each in periods if each.start <= since <= each.end]
    period = (holding or [each for each in periods if since < each.start] or periods[-1:])[0]
    return first_id_at("evt", max(max(since, period.start) - period.skew, 0))


def first_id_after(tx: Transaction, until: int) -> str:
    """Events up to `until` sort before this. Of a time that came twice, the last counts."""
    newest = moment_of(newest_id(tx))
    if until >= tx.now or has_future_ids(tx):
        return first_id_at("evt", max(newest, tx.steady) + 1)
    periods = list(_periods(tx))
    holding = [each for each in periods if each.start <= until <= each.end]
    period = (holding or [each for each in periods if each.end < until] or periods[:1])[-1]
    return first_id_at("evt", max(min(until, period.end) - period.skew + 1, 0))


def has_future_ids(tx: Transaction) -> bool:
    """Release 0.1.0 made ids by the wall clock, and new ones must sort after those."""
    return moment_of(newest_id(tx)) > tx.steady + clock.SECOND


def _periods(tx: Transaction) -> Iterator[_Period]:
    steps, _ = _steps(tx, read_fact(tx, CLOCK_STEPS))
    starts = [0, *(step.at for step in steps[1:])]
    for step, start, end in zip(steps, starts, [*starts[1:], tx.steady], strict=True):
        yield _Period(start + step.skew, end + step.skew, step.skew)


def _steps(tx: Transaction, stored: str | None) -> tuple[list[_Step], bool]:
    """The clock's steps so far, and whether the last of them is not stored yet."""
    steps, skew = _decode(stored) if stored else [_Step(0, 0)], clock.skew()
    if has_new := abs(skew - steps[-1].skew) >= clock.SMALLEST_STEP:
        steps.append(_Step(tx.steady, skew))
    return steps, has_new
