"""What the account's process remembers between events, and across restarts."""

import sqlite3
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from gateway.base import clock
from gateway.connectors.linked.device.name_store import Names
from gateway.connectors.linked.device.timer_store import Timers
from gateway.connectors.linked.store import NOTES
from gateway.connectors.linked.translate.context import Note
from gateway.model.updates import MessageSeen

# An edit follows within minutes, but may wait as long as a device can stay offline.
_KEEP_SECRET = 15 * clock.DAY
_KEEP_POLL = 365 * clock.DAY

_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS notes (id TEXT PRIMARY KEY, note BLOB, until INTEGER);
CREATE INDEX IF NOT EXISTS notes_until ON notes (until);
CREATE TABLE IF NOT EXISTS placeholders (id TEXT PRIMARY KEY, seen BLOB, due INTEGER);
CREATE TABLE IF NOT EXISTS stood_in (id TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS sealed (needs TEXT, event BLOB, until INTEGER);
CREATE INDEX IF NOT EXISTS sealed_needs ON sealed (needs);
CREATE INDEX IF NOT EXISTS sealed_until ON sealed (until);
"""


class Notes:
    def __init__(self, folder: Path) -> None:
        self._database = sqlite3.connect(folder / NOTES, check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self._lock = threading.Lock()
        self.timers = Timers(self._run)
        self.names = Names(self._database, self._lock)

    def add(self, notes: Iterable[Note]) -> None:
        """The first note under an id stands, so that nobody can replace another's."""
        now = clock.steady()
        rows = [
            (note.message_id, msgspec.json.encode(note), now + _lifetime(note)) for note in notes
        ]
        if rows:
            with self._lock, self._database:
                self._database.execute("DELETE FROM notes WHERE until < ?", [now])
                self._database.executemany("INSERT OR IGNORE INTO notes VALUES (?, ?, ?)", rows)

    def find(self, message_id: str) -> Note | None:
        rows = self._run("SELECT note FROM notes WHERE id = ?", message_id)
        return msgspec.json.decode(rows[0][0], type=Note) if rows else None

    def keep_sealed(self, needs: str, event: bytes) -> None:
        """A raw event that cannot be read before the note on the message `needs` is here."""
        now = clock.now()
        self._run("DELETE FROM sealed WHERE until < ?", now)
        self._run("INSERT INTO sealed VALUES (?, ?, ?)", needs, event, now + _KEEP_SECRET)

    def sealed_for(self, message_id: str) -> list[bytes]:
        rows = self._run("SELECT event FROM sealed WHERE needs = ? ORDER BY rowid", message_id)
        return [event for (event,) in rows]

    def forget_sealed(self, message_id: str) -> None:
        self._run("DELETE FROM sealed WHERE needs = ?", message_id)

    def hold(self, placeholder: MessageSeen, due: int) -> None:
        row = placeholder.wa_message_id, msgspec.json.encode(placeholder), due
        self._run("INSERT OR IGNORE INTO placeholders VALUES (?, ?, ?)", *row)

    def release(self, message_id: str) -> None:
        self._run("DELETE FROM placeholders WHERE id = ?", message_id)

    def mark_placeholder_reported(self, message_id: str) -> None:
        self._run("INSERT OR IGNORE INTO stood_in VALUES (?)", message_id)
        self.release(message_id)

    def is_placeholder_reported(self, message_id: str) -> bool:
        return bool(self._run("SELECT 1 FROM stood_in WHERE id = ?", message_id))

    def next_placeholder(self) -> tuple[MessageSeen, int] | None:
        """With the time it falls due."""
        rows = self._run("SELECT seen, due FROM placeholders ORDER BY due LIMIT 1")
        return (msgspec.json.decode(rows[0][0], type=MessageSeen), rows[0][1]) if rows else None

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._database:
            return self._database.execute(statement, values).fetchall()


def _lifetime(note: Note) -> int:
    return _KEEP_POLL if note.poll_options else _KEEP_SECRET
