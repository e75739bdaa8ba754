"""The names that history told, kept for its later chunks and for the list of contacts."""

import sqlite3
import threading
from collections.abc import Mapping

from gateway.connectors.linked.translate.context import Name

# whatsmeow stores only some of the pairs of ids that history tells, and a name may be under either.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS names (person TEXT PRIMARY KEY, profile TEXT, saved TEXT);
CREATE TABLE IF NOT EXISTS other_ids (person TEXT PRIMARY KEY, other TEXT);
"""
_FIND = """
SELECT max(profile), max(saved) FROM names
WHERE person IN (:person, (SELECT other FROM other_ids WHERE person = :person))"""
_KEEP = """
INSERT INTO names VALUES (?, ?, ?) ON CONFLICT (person) DO UPDATE
SET profile = coalesce(excluded.profile, profile), saved = coalesce(excluded.saved, saved)"""


class Names:
    def __init__(self, database: sqlite3.Connection, lock: threading.Lock) -> None:
        self._database, self._lock = database, lock
        database.executescript(_SCHEMA)

    def keep(self, names: Mapping[str, Name], numbers: Mapping[str, str]) -> None:
        """`numbers` has the number of each privacy id."""
        if names or numbers:
            pairs = [*numbers.items(), *((number, alias) for alias, number in numbers.items())]
            with self._lock, self._database:
                self._database.executemany("INSERT OR REPLACE INTO other_ids VALUES (?, ?)", pairs)
                self._database.executemany(_KEEP, [(key, *name) for key, name in names.items()])

    def find(self, person: str) -> Name:
        with self._lock:
            return Name(*self._database.execute(_FIND, {"person": person}).fetchone())

    def saved(self) -> dict[str, str]:
        """The names in the phone's address book, by id."""
        with self._lock:
            return dict(self._database.execute("SELECT person, saved FROM names WHERE saved != ''"))
