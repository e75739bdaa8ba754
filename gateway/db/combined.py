"""PostgreSQL's writer, which needs few round trips while it holds the write lock.

Inserts wait until something else runs, and then go as one statement. Queries that are announced
with `read_ahead` go as one statement too.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    JSON,
    BinaryExpression,
    BindParameter,
    Connection,
    Dialect,
    Executable,
    Select,
    String,
    Table,
    any_,
    bindparam,
    cast,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects import postgresql
from sqlalchemy.sql.visitors import iterate, replacement_traverse
from sqlalchemy.types import TypeEngine

from gateway.db.plans import record_type
from gateway.db.transaction import KEYS, Read, Record, Transaction, Values, on_conflict

# Each combination is another statement to prepare.
_MOST_READS = 12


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
        self._ahead: dict[Executable, list[tuple[Values, list[Record]]]] = {}

    @property
    def connection(self) -> Connection:
        """Whatever runs on it sees the waiting rows, and may outdate what was read ahead."""
        self.send_waiting()
        self._ahead.clear()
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

    def read_ahead(self, reads: Iterable[Read]) -> None:
        wanted = [(query, _comparable(values)) for query, values in islice(reads, _MOST_READS)]
        if len(wanted) < 2:
            return
        self.send_waiting()
        parameters = {
            f"q{place}_{name}": list(value) if name == KEYS.key else value
            for place, (_, values) in enumerate(wanted)
            for name, value in values.items()
        }
        combined = _all_queries(tuple(query for query, _ in wanted))
        results = self._connection.execute(combined, parameters).one()
        for (query, values), rows in zip(wanted, results, strict=True):
            records = list(map(record_type(query)._make, rows))
            self._ahead.setdefault(query, []).append((values, records))

    def all(self, statement: Executable, values: Values | None = None) -> Sequence[Record]:
        for its_values, records in self._ahead.get(statement, ()):
            if its_values == _comparable(values or {}):
                return records
        if not isinstance(statement, Select):
            return super().all(statement, values)
        self.send_waiting()
        return self._connection.execute(statement, values).all()

    def first(self, statement: Executable, values: Values | None = None) -> Record | None:
        return next(iter(self.all(statement, values)), None)

    def each(self, statement: Executable, rows: Sequence[Values]) -> None:
        kept = self._ahead.copy()
        super().each(statement, rows)
        # An update changes one table. A delete may cascade.
        if rows and getattr(statement, "is_update", False):
            self._ahead = kept
            self._forget(statement.table)  # type: ignore[attr-defined]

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
        self._forget(table)
        names = tuple(rows[0])
        self._waiting[_Insert(table, names, add)] = [
            [convert(row[name]) for row in rows] if convert else [row[name] for row in rows]
            for name, convert in _conversions(self.dialect, table, names)
        ]

    def _forget(self, table: Table) -> None:
        for query in [query for query in self._ahead if table.name in _tables_of(query)]:
            del self._ahead[query]


def _comparable(values: Values) -> Values:
    return {name: set(value) if name == KEYS.key else value for name, value in values.items()}


@lru_cache(maxsize=128)
def _tables_of(query: Select[Any]) -> set[str]:
    found = (getattr(element, "table", element) for element in iterate(query))
    return {each.name for each in found if isinstance(each, Table)}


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


@lru_cache(maxsize=128)
def _all_queries(queries: tuple[Select[Any], ...]) -> Executable:
    """One row, with an array of rows for each query."""
    parts = (_numbered(query, place).subquery("q") for place, query in enumerate(queries))
    arrays = (select(literal_column("q")).select_from(part).scalar_subquery() for part in parts)
    return select(*map(func.array, arrays))


def _numbered(query: Select[Any], place: int) -> Any:
    """Gives its parameters names of their own, and takes its keys as one array."""

    def replace(element: Any, **_: Any) -> Any:
        if isinstance(element, BinaryExpression) and getattr(element.right, "key", "") == KEYS.key:
            keys = ARRAY(element.left.type, dimensions=1)
            return element.left == any_(bindparam(f"q{place}_{KEYS.key}", type_=keys))
        if isinstance(element, BindParameter) and element.required:
            return bindparam(f"q{place}_{element.key}", type_=element.type)
        return None

    return replacement_traverse(query, {}, replace)
