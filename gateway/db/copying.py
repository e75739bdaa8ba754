"""Copies every row from one database to another of the same schema, of either kind."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, NullPool, create_engine, func, null, select

from gateway.base.errors import StartupError
from gateway.db.database import ENGINE_OPTIONS
from gateway.db.schema import whole_schema

_ROWS_AT_ONCE = 1000


@contextmanager
def sqlite_file(path: Path) -> Iterator[Connection]:
    url = URL.create("sqlite", database=str(path))
    with create_engine(url, poolclass=NullPool, **ENGINE_OPTIONS).connect() as connection:
        yield connection


def copy_rows(source: Connection, target: Connection, progress: Callable[[str, int], None]) -> None:
    """`progress` gets a table's name and its rows so far. The target must be migrated and empty."""
    tables = whole_schema().sorted_tables
    for table in tables:
        if target.execute(select(null()).select_from(table).limit(1)).first():
            raise StartupError(f"The target already holds {table.name}. Use an empty database.")
    for table in tables:
        copied = 0
        result = source.execution_options(yield_per=_ROWS_AT_ONCE).execute(select(table))
        for rows in result.mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
            copied += len(rows)
            progress(table.name, copied)
        serial = table.autoincrement_column
        if serial is not None and copied and target.dialect.name == "postgresql":
            sequence = func.pg_get_serial_sequence(table.name, serial.name)
            target.execute(select(func.setval(sequence, func.max(serial))))
