"""Hands the statements that SQLite's writer runs again and again straight to the driver.

SQLAlchemy still writes their SQL and converts their values. With its work around each call, `serve`
and the workers need 6 to 12% more CPU for each event, all of it while other writers wait.

Beyond what `plans` relies on, it needs the text by which SQLAlchemy marks the place of a list in
compiled SQL, and each type's `result_processor`. SQLAlchemy's events do not see these statements.
"""

import sqlite3
from collections import namedtuple
from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import Dialect, Executable, Select

from gateway.db.plans import Plan, converted
from gateway.db.transaction import KEYS, Record, Transaction, Values

_PLACE_OF_KEYS = f"__[POSTCOMPILE_{KEYS.key}]"
# Without an adapter, the driver searches for one at each NULL: a fifth of the time of an insert.
sqlite3.register_adapter(type(None), {None: None}.get)


class _DirectPlan(Plan):
    def __init__(self, dialect: Dialect, statement: Executable, names: Sequence[str]) -> None:
        super().__init__(dialect, statement, names)
        columns = statement.selected_columns.items() if isinstance(statement, Select) else []
        self._record: Any = namedtuple("Record", [name for name, _ in columns], rename=True)  # type: ignore[misc]
        self._readers = [
            (place, convert)
            for place, (_, column) in enumerate(columns)
            if (convert := column.type.dialect_impl(dialect).result_processor(dialect, None))
        ]

    def run(self, driver: sqlite3.Connection, rows: Sequence[Values]) -> sqlite3.Cursor:
        sql, parameters = self.sql, self.parameters(rows)
        if len(rows) > 1:
            return driver.executemany(sql, parameters)
        values = list(parameters[0])
        for place in reversed(self.lists):
            # Few different lengths, so that the driver finds the SQL among those it has prepared.
            keys = values[place] + values[place][:1] * (-len(values[place]) % 8)
            values[place : place + 1] = keys
            sql = sql.replace(_PLACE_OF_KEYS, ",".join("?" * len(keys)))
        return driver.execute(sql, values)

    def records(self, rows: list[tuple[Any, ...]]) -> list[Record]:
        return list(map(self._record._make, converted(rows, self._readers)))


_plans: WeakKeyDictionary[Executable, dict[tuple[str, ...], _DirectPlan]] = WeakKeyDictionary()


class DirectTransaction(Transaction):
    def all(self, statement: Executable, values: Values | None = None) -> Sequence[Record]:
        if isinstance(statement, Select) and (plan := self._plan(statement, values or {})):
            return plan.records(plan.run(self._driver, [values or {}]).fetchall())
        return super().all(statement, values)

    def first(self, statement: Executable, values: Values | None = None) -> Record | None:
        if isinstance(statement, Select) and (plan := self._plan(statement, values or {})):
            cursor = plan.run(self._driver, [values or {}])
            records = plan.records(cursor.fetchmany(1))
            cursor.close()
            return records[0] if records else None
        return super().first(statement, values)

    def each(self, statement: Executable, rows: Sequence[Values]) -> None:
        if rows and (plan := self._plan(statement, rows[0])):
            plan.run(self._driver, rows)
        else:
            super().each(statement, rows)

    @cached_property
    def _driver(self) -> Any:
        return self.connection.connection.driver_connection

    def _plan(self, statement: Executable, values: Values) -> _DirectPlan | None:
        """None for a statement not seen before: one that is built for each call never returns."""
        if (plans := _plans.get(statement)) is None:
            _plans[statement] = {}
            return None
        if (names := tuple(values)) not in plans:
            plans[names] = _DirectPlan(self.dialect, statement, names)
        return plans[names] if plans[names].is_complete else None
