"""What storage functions work with. They are plain functions that take a Transaction first."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, NamedTuple

from sqlalchemy import (
    BindParameter,
    Connection,
    CursorResult,
    Executable,
    Row,
    Select,
    Table,
    bindparam,
)

from gateway.base import clock
from gateway.base.keys import Keys
from gateway.base.settings import Settings
from gateway.db.plans import Plan

Values = Mapping[str, Any]
Record = Row[*tuple[Any, ...]]
Query = Select[*tuple[Any, ...]]

KEYS: BindParameter[Any] = bindparam("keys", expanding=True)
_MOST_KEYS = 4096
# By the statement's identity, so one that runs for many rows should be a constant.
_plan = lru_cache(maxsize=128)(Plan)


class Job(NamedTuple):
    """Tells a worker's actor to look at `key`. The work itself is in SQL, so a job may be lost."""

    actor: str
    key: str


class Transaction:
    # Set on a write. Their type is the core's, which reads them with `subscribers_of`.
    subscribers: Sequence[Any]

    def __init__(self, connection: Connection, settings: Settings, keys: Keys) -> None:
        self._connection, self.dialect = connection, connection.dialect
        self.settings, self.keys = settings, keys
        # `now` is for what is shown. Due times, leases and ages go by `steady`.
        self.steady = clock.steady()
        self.now = clock.to_wall(self.steady)
        # The jobs to send with the commit, each with the steady time at which it is due.
        self.jobs: dict[Job, int] = {}
        self.topics: set[str] = set()
        # Whether an error is the database's own, and so says nothing of the rows at hand.
        self.is_outage: Callable[[Exception], bool] = lambda error: False

    @property
    def connection(self) -> Connection:
        return self._connection

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """An exception undoes the block, unless it is an outage, which ends the transaction."""
        self.connection.exec_driver_sql("SAVEPOINT step")
        try:
            yield
        except Exception as error:
            if not self.is_outage(error):
                self.connection.exec_driver_sql("ROLLBACK TO SAVEPOINT step")
                self.connection.exec_driver_sql("RELEASE SAVEPOINT step")
            raise
        self.connection.exec_driver_sql("RELEASE SAVEPOINT step")

    def wake(self, actor: str, key: str = "", due_at: int = 0) -> None:
        """With the commit, sends a Dramatiq message, delayed until the steady time `due_at`."""
        job = Job(actor, key)
        self.jobs[job] = min(self.jobs.get(job, due_at), due_at)

    def signal(self, topic: str) -> None:
        """After the commit, wakes those who watch `topic`, in every process."""
        self.topics.add(topic)

    def execute(
        self, statement: Executable, values: Values | Sequence[Values] | None = None
    ) -> CursorResult[Any]:
        return self.connection.execute(statement, values)

    def all(self, statement: Executable, values: Values | None = None) -> Sequence[Record]:
        return self.execute(statement, values).all()

    def first(self, statement: Executable, values: Values | None = None) -> Record | None:
        return self.execute(statement, values).first()

    def scalar(self, statement: Executable, values: Values | None = None) -> Any:
        row = self.first(statement, values)
        return None if row is None else row[0]

    def scalars(self, statement: Executable, values: Values | None = None) -> Sequence[Any]:
        return [row[0] for row in self.all(statement, values)]

    def among(self, statement: Executable, keys: Iterable[Any], **values: Any) -> list[Record]:
        """Runs a query that has `column.in_(KEYS)`, for any number of keys."""
        return [row for part in self._parts(keys) for row in self.all(statement, values | part)]

    def change_among(self, statement: Executable, keys: Iterable[Any], **values: Any) -> None:
        """`among`, for an update or a delete."""
        for part in self._parts(keys):
            self.each(statement, [values | part])

    def each(self, statement: Executable, rows: Sequence[Values]) -> None:
        """Runs the statement once for each row. All rows have the same keys."""
        if len(rows) > 1:
            plan = _plan(self.dialect, statement, tuple(rows[0]))
            self.connection.exec_driver_sql(plan.sql, list(plan.parameters(rows)))
        elif rows:
            self.execute(statement, rows[0])

    def insert(self, table: Table, rows: Sequence[Values]) -> None:
        self.each(_insert(table), rows)

    def upsert(self, table: Table, rows: Sequence[Values], *, add: bool = False) -> None:
        """Where the key exists, the other values replace the stored ones, or add to them."""
        if rows:
            self.each(_upsert(self.dialect.name, table, tuple(rows[0]), add), rows)

    def _parts(self, keys: Iterable[Any]) -> list[dict[str, Any]]:
        wanted = list(keys)
        parts = [wanted[at : at + _MOST_KEYS] for at in range(0, len(wanted), _MOST_KEYS)]
        if parts and self.dialect.name == "postgresql":
            # Each length is another statement, and preparing one takes a round trip. So the last
            # part is filled up to a power of two.
            last = parts[-1]
            last += last[:1] * ((1 << (len(last) - 1).bit_length()) - len(last))
        return [{"keys": part} for part in parts]


@cache
def _insert(table: Table) -> Executable:
    return table.insert().inline()


@cache
def _upsert(dialect: str, table: Table, names: tuple[str, ...], add: bool) -> Executable:
    insert = import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
    upsert: Executable = on_conflict(insert, names, add)
    return upsert


def on_conflict(insert: Any, names: Sequence[str], add: bool) -> Any:
    table = insert.table
    changes = {
        name: table.c[name] + insert.excluded[name] if add else insert.excluded[name]
        for name in names
        if not table.c[name].primary_key
    }
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes)
