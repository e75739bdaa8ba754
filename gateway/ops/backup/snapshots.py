"""Consistent copies of the parts that change while the gateway runs."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import structlog

from gateway.base.errors import StartupError
from gateway.connectors.linked.store import NOTES, STORE
from gateway.db import migrate
from gateway.db.copying import copy_rows, sqlite_file
from gateway.db.transaction import Transaction
from gateway.ops.backup.archive import Progress

log = structlog.get_logger()

_STEP = "Copying the database"
_INSTRUCTIONS_BETWEEN_REPORTS = 200_000


def copy_account(folder: Path, target: Path) -> None:
    """Before the database is copied: what leaves the spool meanwhile is then found there."""
    (target / "spool").mkdir(parents=True)
    for name in (STORE, NOTES):
        try:
            with _reading(folder / name) as source, closing(sqlite3.connect(target / name)) as copy:
                source.backup(copy)
        except sqlite3.DatabaseError as error:
            if not (folder / name).exists():
                continue
            if isinstance(error, sqlite3.OperationalError):
                raise
            # One account's damaged file must not cost the backup of everything else.
            log.warning("damaged file, copied as it is", file=str(folder / name), cause=str(error))
            shutil.copyfile(folder / name, target / name)
    # In the order in which an entry changes its name; an event's changes when it is taken up.
    for pattern in ("*.event", "*.event", "*.json"):
        for path in list(folder.glob(f"spool/{pattern}")):
            with suppress(FileNotFoundError):
                shutil.copyfile(path, target / "spool" / path.name)


def copy_sqlite(path: Path, target: Path, progress: Progress) -> None:
    """One read transaction, which holds up no writer. Free pages are left out."""
    with _reading(path) as source:
        (size,) = source.execute(
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()
        require_room(target.parent, size)
        target.touch()
        source.set_progress_handler(
            lambda: progress(_STEP, target.stat().st_size, size), _INSTRUCTIONS_BETWEEN_REPORTS
        )
        progress(_STEP, 0, size)
        source.execute("VACUUM INTO ?", [str(target)])


def copy_postgres(tx: Transaction, target: Path, progress: Progress) -> None:
    """Into a SQLite file, so that any backup can be restored to either database."""
    source = tx.connection.execution_options(isolation_level="REPEATABLE READ")
    source.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
    if not migrate.is_current(tx):
        raise StartupError(
            "The database is from an earlier release. Back it up with that one, or with pg_dump."
        )
    with sqlite_file(target) as copy:
        migrate.upgrade(Transaction(copy, tx.settings, tx.keys))
        copy_rows(source, copy, lambda *_: progress(_STEP, target.stat().st_size, None))
        copy.commit()


def require_room(folder: Path, size: int) -> None:
    """With a margin, so that a gateway on the same disk can go on writing."""
    needed, free = size + min(size, 1 << 28), shutil.disk_usage(folder).free
    if free < needed:
        raise StartupError(
            f"This needs {needed / 2**20:,.1f} MB in {folder}, and {free / 2**20:,.1f} MB is free. "
            "Free some space on that disk."
        )


def _reading(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=30))


def require_sound(copy: Path) -> None:
    """A backup of a damaged database would look fine until it is needed."""
    with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as db:
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise StartupError("The database is damaged. Restore an earlier backup.")
