"""Deletes the bytes of removed files, and the drafts that a crash left behind.

A file that merely has no row stays: the database may be an older copy, or another one.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import delete, select, update

from gateway.base import clock
from gateway.base.ids import first_id_at
from gateway.core.jobs import failed_items
from gateway.core.jobs.batches import ROWS_AT_ONCE
from gateway.core.media import store
from gateway.core.media.disk import path_of
from gateway.db import steady_time
from gateway.db.database import Database
from gateway.db.tables.media import media
from gateway.db.transaction import KEYS, Transaction
from gateway.model.content import Failure

# A younger file may belong to a request that is still under way.
_STRAY_AFTER_SECONDS = 3600
_UNUSED = Failure(code="media_expired", title="No message uses the file any more.")
_REMOVING = select(media.c.id, media.c.account_id).where(media.c.state == "removing")
_GONE = select(media.c.id).where(media.c.id.in_(KEYS), media.c.state == "gone")


def has_removals(tx: Transaction) -> bool:
    return tx.first(_REMOVING.limit(1)) is not None


async def finish_removals(db: Database) -> None:
    """Raises OSError, after the rest, if a file would not go. The next sweep tries that again."""
    failures: list[OSError] = []
    while files := await db.read(lambda tx: tx.all(_REMOVING.limit(ROWS_AT_ONCE))):
        paths = [path_of(db.settings, file.account_id, file.id) for file in files]
        failures += await _delete(db, paths)
        gone = update(media).where(media.c.id.in_([file.id for file in files])).values(state="gone")
        await db.write_unflushed(Transaction.execute, gone)
    if failures:
        raise failures[0]


async def sweep_orphans(db: Database) -> None:
    """Rows that no message holds, once their links have run out, and files left by a crash."""
    while unused := await db.read(_unused):
        await db.write_unflushed(_drop_unused, unused)
        await finish_removals(db)
    for folder in list(db.settings.media_dir.glob("acc_*")):
        old = await asyncio.to_thread(_old_files, folder)
        drafts = {name for name in old if name.startswith("draft_")}
        gone = await db.read(_gone_among, old)
        await _delete(db, [folder / name for name in drafts | gone])


def _gone_among(tx: Transaction, media_ids: list[str]) -> set[str]:
    return {row.id for row in tx.among(_GONE, media_ids)}


def _unused(tx: Transaction) -> list[str]:
    cutoff = first_id_at("med", steady_time.ago(tx, tx.settings.retention_days * clock.DAY))
    unused = select(media.c.id).where(media.c.id < cutoff, ~store.IS_ATTACHED)
    return list(tx.scalars(unused.limit(ROWS_AT_ONCE)))


def _drop_unused(tx: Transaction, media_ids: list[str]) -> None:
    """In two rounds: a row goes only after its bytes."""
    these = media.c.id.in_(media_ids) & ~store.IS_ATTACHED
    tx.execute(delete(media).where(these, media.c.state == "gone"))
    store.remove(tx, tx.all(select(media).where(these)), _UNUSED)


def _old_files(folder: Path) -> list[str]:
    # A wall clock that has jumped ahead would make every file look old.
    names, cutoff = [], min(clock.now(), clock.steady()) / clock.SECOND - _STRAY_AFTER_SECONDS
    for path in folder.glob("*"):
        with suppress(FileNotFoundError):
            if path.is_file() and path.stat().st_mtime < cutoff:
                names.append(path.name)
    return names


async def _delete(db: Database, paths: Iterable[Path]) -> list[OSError]:
    failures = await asyncio.to_thread(_unlink, paths)
    for name, error in failures.items():
        await db.write_unflushed(failed_items.note, store.CLEANUP_ACTOR, name, str(error))
    return list(failures.values())


def _unlink(paths: Iterable[Path]) -> dict[str, OSError]:
    failures = {}
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            failures[path.name] = error
    return failures
