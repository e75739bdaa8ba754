"""Finds the newest deliveries under any mix of filters, with a single index.

That index sorts deliveries into groups, one for each webhook, status, event type and account, and
by id in each group. The query skips from group to group and merges the ends of those that match. So
its cost depends on the number of groups, not on how many deliveries there are or how few match.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import (
    CTE,
    ColumnElement,
    FromClause,
    ScalarSelect,
    Select,
    and_,
    func,
    literal,
    select,
    tuple_,
)

from gateway.db.tables.columns import without_index
from gateway.db.tables.webhooks import LOG_GROUP, deliveries, webhooks
from gateway.webhooks.log_span import LogSpan


def newest_ids(
    of_webhooks: ColumnElement[bool], matching: Mapping[str, str], span: LogSpan, limit: int
) -> Select[str]:
    """`matching` gives values for columns of `LOG_GROUP`."""
    groups = _groups(of_webhooks)
    newest = _nth_newest(groups, span, 0).label("newest")
    # A group can only matter if its newest delivery is among the `limit` newest of all groups.
    chosen = (
        select(*groups.c[LOG_GROUP], newest)
        .where(*(groups.c[name] == value for name, value in matching.items()))
        .order_by(newest.desc().nulls_last())
        .limit(limit)
        .subquery()
    )
    oldest = func.coalesce(_nth_newest(chosen, span, limit - 1), span.after)
    return (
        select(deliveries.c.id)
        .join_from(chosen, deliveries, _same_group(deliveries, chosen))
        .where(deliveries.c.id >= oldest, deliveries.c.id < span.before, *span.holds(deliveries))
        .order_by(deliveries.c.id.desc())
        .limit(limit)
    )


def _groups(of_webhooks: ColumnElement[bool]) -> CTE:
    """All groups, found by stepping back through the index from each webhook's last."""
    last, previous = deliveries.alias(), deliveries.alias()
    last_groups = (
        select(*last.c[LOG_GROUP])
        .join_from(webhooks, last, last.c.id == _last_delivery(webhooks.c.id))
        .where(of_webhooks)
    )
    groups = last_groups.cte("log_groups", recursive=True)
    is_previous = previous.c.id == _last_delivery(groups.c.webhook_id, below=groups)
    return groups.union_all(select(*previous.c[LOG_GROUP]).join_from(groups, previous, is_previous))


def _last_delivery(webhook_id: ColumnElement[str], below: CTE | None = None) -> ScalarSelect[Any]:
    each = deliveries.alias()
    place = (*each.c[LOG_GROUP[1:]], each.c.id)
    query = select(each.c.id).where(each.c.webhook_id == webhook_id)
    if below is not None:
        # SQLite jumps past a group only if the id is compared too, and the right side holds no
        # bare column. Otherwise it scans the group.
        start = [without_index(column) for column in below.c[LOG_GROUP[1:]]]
        query = query.where(tuple_(*place) < tuple_(*start, literal("")))
    query = query.order_by(*(column.desc() for column in place)).limit(1)
    return query.correlate_except(each).scalar_subquery()


def _nth_newest(group: FromClause, span: LogSpan, offset: int) -> ScalarSelect[Any]:
    each = deliveries.alias()
    in_group = select(each.c.id).where(
        _same_group(each, group),
        each.c.id >= span.after,
        each.c.id < span.before,
        *span.holds(each),
    )
    query = in_group.order_by(each.c.id.desc()).offset(offset).limit(1)
    return query.correlate_except(each).scalar_subquery()


def _same_group(one: FromClause, other: FromClause) -> ColumnElement[bool]:
    return and_(*(one.c[name] == other.c[name] for name in LOG_GROUP))
