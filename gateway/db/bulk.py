"""Runs one statement for many rows, at a fraction of SQLAlchemy's cost for each row."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, Dialect, Executable


class _Plan(NamedTuple):
    sql: str
    # Takes a row's values in the order of the placeholders.
    pick: Callable[[Mapping[str, Any]], tuple[Any, ...]]
    # The values that the statement itself holds.
    fixed: dict[str, Any]
    # By position, the types' own conversions, such as to JSON.
    conversions: list[tuple[int, Callable[[Any], Any]]]


def run_for_each(
    connection: Connection, statement: Executable, rows: Sequence[Mapping[str, Any]]
) -> None:
    """The plan is kept by the statement's identity, so `statement` should be a constant."""
    plan = _plan(connection.dialect, statement, tuple(rows[0]))
    values = [plan.pick({**plan.fixed, **row} if plan.fixed else row) for row in rows]
    if plan.conversions:
        columns: list[Any] = list(zip(*values, strict=True))
        for position, convert in plan.conversions:
            columns[position] = map(convert, columns[position])
        values = list(zip(*columns, strict=True))
    connection.exec_driver_sql(plan.sql, values)


@lru_cache(maxsize=128)
def _plan(dialect: Dialect, statement: Any, names: tuple[str, ...]) -> _Plan:
    compiled = statement.compile(dialect=dialect, column_keys=list(names), for_executemany=True)
    order: list[str] = compiled.positiontup
    binds = [compiled.binds[name] for name in order]
    conversions = [bind.type.dialect_impl(dialect).bind_processor(dialect) for bind in binds]
    return _Plan(
        sql=compiled.string,
        pick=itemgetter(*order) if len(order) > 1 else lambda row: (row[order[0]],),
        fixed={name: compiled.binds[name].effective_value for name in order if name not in names},
        conversions=[(position, each) for position, each in enumerate(conversions) if each],
    )
