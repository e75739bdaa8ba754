"""PostgreSQL's writer, which needs few round trips while it holds the write lock.

Inserts wait until another statement runs, and then go as one statement.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    JSON,
    Connection,
    Dialect,
    Executable,
    String,
    Table,
    bindparam,
    cast,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects import postgresql
from sqlalchemy.types import TypeEngine

from gateway.db.transaction import Transaction, Values, on_conflict


class _Insert(NamedTuple):
    table: Table
    names: tuple[str, ...]
    # For an upsert, whether it adds to the stored values.
    add: bool | None


class CombiningTransaction(Transaction):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # With a list of values for each column.
        self._waiting: dict[_Insert, list[list[Any]]] = {}

    @property
    def connection(self) -> Connection:
        """Whatever runs on it sees the waiting rows."""
        self.send_waiting()
        return self._connection

    def send_waiting(self) -> None:
        waiting, self._waiting = self._waiting, {}
        if waiting:
            columns = (column for its_columns in waiting.values() for column in its_columns)
            values = {f"v{place}": column for place, column in enumerate(columns)}
            self._connection.execute(_all_inserts(tuple(waiting)), values)

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        with super().savepoint():
            try:
                yield
                self.send_waiting()
            finally:
                self._waiting.clear()

    def insert(self, table: Table, rows: Sequence[Values]) -> None:
        self._defer(table, rows, None)

    def upsert(self, table: Table, rows: Sequence[Values], *, add: bool = False) -> None:
        key = table.primary_key.columns.keys()
        if len({tuple(row[name] for name in key) for row in rows}) < len(rows):
            return super().upsert(table, rows, add=add)  # One statement changes a row only once.
        return self._defer(table, rows, add)

    def _defer(self, table: Table, rows: Sequence[Values], add: bool | None) -> None:
        if not rows:
            return
        # The parts of a statement do not see each other.
        if any(each.table is table for each in self._waiting):
            self.send_waiting()
        names = tuple(rows[0])
        self._waiting[_Insert(table, names, add)] = [
            [convert(row[name]) for row in rows] if convert else [row[name] for row in rows]
            for name, convert in _conversions(self.dialect, table, names)
        ]


@lru_cache(maxsize=128)
def _conversions(
    dialect: Dialect, table: Table, names: tuple[str, ...]
) -> list[tuple[str, Callable[[Any], Any] | None]]:
    return [(n, table.c[n].type.dialect_impl(dialect).bind_processor(dialect)) for n in names]


@lru_cache(maxsize=128)
def _all_inserts(inserts: tuple[_Insert, ...]) -> Executable:
    parts, place = [], 0
    for table, names, add in inserts:
        columns = [_unnested(f"v{n}", table.c[name].type) for n, name in enumerate(names, place)]
        part = postgresql.insert(table).from_select(names, select(*columns))
        parts.append((part if add is None else on_conflict(part, names, add)).cte())
        place += len(names)
    return select(literal_column("1")).add_cte(*parts)


def _unnested(name: str, kind: TypeEngine[Any]) -> Any:
    """The values are converted already, so JSON is text."""
    sent_as = String() if isinstance(kind, JSON | String) else kind
    each = func.unnest(bindparam(name, type_=ARRAY(sent_as, dimensions=1)))
    return cast(each, kind) if isinstance(kind, JSON) else each
