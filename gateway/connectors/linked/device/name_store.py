"""The names that history told, kept for its later chunks and for the list of contacts."""

import sqlite3
import threading
from collections.abc import Mapping

from gateway.connectors.linked.translate.context import Name

_SCHEMA = "CREATE TABLE IF NOT EXISTS names (person TEXT PRIMARY KEY, profile TEXT, saved TEXT)"
_KEEP = """
INSERT INTO names VALUES (?, ?, ?) ON CONFLICT (person) DO UPDATE
SET profile = coalesce(excluded.profile, profile), saved = coalesce(excluded.saved, saved)"""


class Names:
    def __init__(self, database: sqlite3.Connection, lock: threading.Lock) -> None:
        self._database, self._lock = database, lock
        database.execute(_SCHEMA)

    def keep(self, names: Mapping[str, Name]) -> None:
        if names:
            with self._lock, self._database:
                self._database.executemany(_KEEP, [(key, *name) for key, name in names.items()])

    def find(self, person: str) -> Name:
        query = "SELECT profile, saved FROM names WHERE person = ?"
        with self._lock:
            return Name(*self._database.execute(query, [person]).fetchone() or ())

    def saved(self) -> dict[str, str]:
        """The names in the phone's address book, by id."""
        with self._lock:
            return dict(self._database.execute("SELECT person, saved FROM names WHERE saved != ''"))
