"""An account's credentials. neonize owns the file; `serve` only looks at it or removes it."""

import sqlite3
from contextlib import closing
from pathlib import Path

STORE = "store.db"
NOTES = "notes.db"
LAST_ONLINE = "last-online"


def is_paired(folder: Path) -> bool:
    """Raises sqlite3.DatabaseError for a damaged store.

    Not for the account's own process: two SQLite libraries in one process break each other's locks.
    """
    if not (folder / STORE).exists():
        return False
    with closing(sqlite3.connect(folder / STORE)) as store:
        table = store.execute("SELECT 1 FROM sqlite_master WHERE name = 'whatsmeow_device'")
        return bool(table.fetchall() and store.execute("SELECT 1 FROM whatsmeow_device").fetchall())


def forget(folder: Path) -> None:
    """The spool stays: what was received is still to be delivered."""
    for name in (STORE, NOTES, LAST_ONLINE):
        for path in folder.glob(f"{name}*"):
            path.unlink(missing_ok=True)
