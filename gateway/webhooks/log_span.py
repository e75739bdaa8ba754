"""The log's `since` and `until`: exact by `created_at`, and quick by a range of ids."""

import re
from typing import NamedTuple

from sqlalchemy import ColumnElement, FromClause

from gateway.base import clock
from gateway.base.errors import Invalid
from gateway.base.ids import first_id_at, moment_of
from gateway.base.times import last_moment, moment
from gateway.core.events import timeline
from gateway.db.transaction import Transaction

_AFTER_EVERY_ID = "~"
# A delivery's `created_at` is its transaction's time, and its id is made during that transaction.
_MARGIN = 5 * clock.SECOND


class LogSpan(NamedTuple):
    since: int | None
    until: int | None
    # The ids of its deliveries lie between these.
    after: str
    before: str

    def holds(self, deliveries: FromClause) -> list[ColumnElement[bool]]:
        conditions = []
        if self.since is not None:
            conditions.append(deliveries.c.created_at >= self.since)
        if self.until is not None:
            conditions.append(deliveries.c.created_at <= self.until)
        return conditions


def read_span(tx: Transaction, since: str | None, until: str | None) -> LogSpan:
    """Both ends count. Raises Invalid."""
    start = moment(_with_plus(since), "since") if since else None
    end = last_moment(_with_plus(until), "until") if until else None
    if start is not None and end is not None and end < start:
        raise Invalid.field("until", "Give a time that is not before since.")
    after, before = "", _AFTER_EVERY_ID
    if start is not None:
        earliest = moment_of(timeline.first_id_since(tx, start)) - _MARGIN
        after = first_id_at("dlv", max(earliest, 0))
    if end is not None:
        before = first_id_at("dlv", moment_of(timeline.first_id_after(tx, end)) + _MARGIN)
    return LogSpan(start, end, after, before)


def _with_plus(typed: str) -> str:
    """In a query that was not encoded, the + of a time's offset arrives as a space."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", typed.strip())
