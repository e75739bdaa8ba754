"""Deletes the bytes of removed files, and the drafts that a crash left behind.

A file that merely has no row stays: the database may be an older copy, or another one.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sqlalchemy import delete, select, update

from gateway.base import clock
from gateway.base.ids import first_id_at
from gateway.core.jobs import failed_items
from gateway.core.jobs.batches import ROWS_AT_ONCE
from gateway.core.media import store
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.db import steady_time
from gateway.db.database import Database
from gateway.db.tables.accounts import accounts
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
        failures += await _delete(db, [FileKey(file.account_id, file.id) for file in files])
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
        await _delete(db, [FileKey(folder.name, name) for name in drafts | gone])
    for account_id in await db.read(lambda tx: tx.scalars(select(accounts.c.id))):
        async for keys in files_of(db).not_on_disk(account_id):
            gone = await db.read(_gone_among, [key.media_id for key in keys])
            await _delete(db, [FileKey(account_id, name) for name in gone])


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


async def _delete(db: Database, keys: Sequence[FileKey]) -> list[OSError]:
    failures = await files_of(db).delete(keys)
    for name, error in failures.items():
        await db.write_unflushed(failed_items.note, store.CLEANUP_ACTOR, name, str(error))
    return list(failures.values())
