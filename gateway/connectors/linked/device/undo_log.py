"""Lets a crash take back the Signal keys that a message used up, so that its repeat can be read.

Triggers in the store note the reverse of each change to a key. Whatever is in the log at a start
belongs to messages that were never acknowledged, and to sends that never left.
"""

import ctypes
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gateway.base.files import flush_to_disk
from gateway.connectors.linked.library import client
from gateway.connectors.linked.signal_keys import UNDO_LOG, UNDO_OBJECTS

_EVERY_CHANGE = ("INSERT", "UPDATE", "DELETE")
# The changes to take back. A new pre-key stays, since it may have been published.
TABLES = {
    "whatsmeow_sessions": _EVERY_CHANGE,
    "whatsmeow_identity_keys": _EVERY_CHANGE,
    "whatsmeow_sender_keys": _EVERY_CHANGE,
    "whatsmeow_pre_keys": ("DELETE",),
}
SQLITE_FUNCTIONS = ("sqlite3_open", "sqlite3_exec", "sqlite3_errmsg")
_RowCallback = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.POINTER(ctypes.c_char_p), ctypes.c_void_p
)


class UndoLog:
    """Through the SQLite inside neonize: a second library in the process would break its locks."""

    def __init__(self, store: Path) -> None:
        self._path, self._connection = store, ctypes.c_void_p()

    def start(self) -> None:
        """Once whatsmeow has made or migrated its tables. A repeat does nothing."""
        if self._connection:
            return
        client.gocode.sqlite3_errmsg.restype = ctypes.c_char_p
        self._check(client.gocode.sqlite3_open(bytes(self._path), ctypes.byref(self._connection)))
        self._run("PRAGMA busy_timeout = 5000; PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE")
        self._run(f"CREATE TABLE {UNDO_LOG} (step TEXT)")
        for table in TABLES:
            for trigger in _triggers(table, self._rows(f"PRAGMA table_info({table})")):
                self._run(trigger)
        self._run("COMMIT")

    def clear(self) -> None:
        """Makes every change so far final."""
        if self._connection:
            self._run(f"DELETE FROM {UNDO_LOG}")

    def has_steps(self) -> bool:
        return bool(self._connection and self._rows(f"SELECT 1 FROM {UNDO_LOG} LIMIT 1"))

    def flush(self) -> None:
        """Not even a power cut takes back what is cleared. SQLite has no lock on this file."""
        with suppress(FileNotFoundError):
            flush_to_disk(self._path.with_name(f"{self._path.name}-wal"))

    def remove(self) -> None:
        """Leaves the store as whatsmeow made it."""
        if self._connection:
            drops = "".join(f"DROP {kind} {name};" for kind, name in self._rows(UNDO_OBJECTS))
            self._run(f"BEGIN IMMEDIATE; {drops} COMMIT")
            self._connection = ctypes.c_void_p()

    def _rows(self, query: str) -> list[list[str]]:
        rows: list[list[str]] = []

        def take(_context: int, count: int, values: Any, _names: int) -> int:
            rows.append([(value or b"").decode() for value in values[:count]])
            return 0

        self._run(query, _RowCallback(take))
        return rows

    def _run(self, script: str, on_row: object = None) -> None:
        execute = client.gocode.sqlite3_exec
        self._check(execute(self._connection, script.encode(), on_row, None, None))

    def _check(self, code: int) -> None:
        if code:
            raise sqlite3.OperationalError(client.gocode.sqlite3_errmsg(self._connection).decode())


def _triggers(table: str, table_info: list[list[str]]) -> Iterator[str]:
    """Made from the table as it is, so that a column which whatsmeow adds is restored too."""
    columns = [name for _, name, *_ in table_info]
    keys = [name for _, name, *_, place_in_key in table_info if place_in_key != "0"]
    values = " || ',' || ".join(f"quote(old.{name})" for name in columns)
    match = " || ' AND ' || ".join(f"'{name}=' || quote(new.{name})" for name in keys)
    row = f"INTO {table} ({','.join(columns)}) VALUES (' || {values} || ')'"
    reverse = {
        "INSERT": f"'DELETE FROM {table} WHERE ' || {match}",
        "UPDATE": f"'REPLACE {row}",
        # A new pre-key may have taken the id meanwhile.
        "DELETE": f"'INSERT OR IGNORE {row}",
    }
    for change in TABLES[table]:
        yield (
            f"CREATE TRIGGER {UNDO_LOG}_{table}_{change} AFTER {change} ON {table} "
            f"BEGIN INSERT INTO {UNDO_LOG} VALUES ({reverse[change]}); END"
        )
