"""Removes what a deleted account leaves: its files, and its rows a batch at a time.

The account's own row goes last. Its `deleted_at` permits the removal, and makes the next `serve`
resume it after a crash.
"""

import asyncio
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import structlog
from sqlalchemy import Table, delete, select, text, tuple_

from gateway.base.errors import Unavailable
from gateway.core.jobs.batches import ROWS_AT_ONCE, write_throttled
from gateway.core.media.file_stores import files_of
from gateway.db.database import Database
from gateway.db.schema import whole_schema
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction

log = structlog.get_logger()

# Until these are gone, the account's files count towards the quota.
_FIRST = ("outbox", "media", "media_usage")


async def remove_account(db: Database, account_id: str) -> None:
    """Safe to repeat. Its connector must have stopped."""
    folders = db.settings.account_dir(account_id), db.settings.media_dir / account_id
    await asyncio.to_thread(_remove_folders, folders[0])
    while await write_throttled(db, _remove_some, account_id):
        pass
    async for keys in files_of(db).not_on_disk(account_id):
        await files_of(db).delete(keys)
    if not await asyncio.to_thread(_remove_folders, *folders):
        raise Unavailable("STORAGE_UNAVAILABLE", "The account's files could not be removed.")
    await db.write_unflushed(Transaction.execute, delete(accounts).filter_by(id=account_id))


def _remove_some(tx: Transaction, account_id: str) -> bool:
    """Returns whether more may be left."""
    if tx.settings.sqlite_path is None:
        # A bitmap scan would read the index entries of all the account's rows, for each batch.
        tx.execute(text("SET LOCAL enable_bitmapscan = off"))
    room = ROWS_AT_ONCE
    for table in sorted(_tables_of_accounts(), key=lambda table: table.name not in _FIRST):
        key = table.primary_key.columns
        some = select(*key).where(table.c.account_id == account_id).limit(room)
        room -= tx.execute(delete(table).where(tuple_(*key).in_(some))).rowcount
        if room <= 0:
            return True
    return False


def _tables_of_accounts() -> Iterator[Table]:
    for table in whole_schema().tables.values():
        if any(key.references(accounts) for key in table.foreign_keys):
            yield table


def _remove_folders(*folders: Path) -> bool:
    for folder in folders:
        try:
            with suppress(FileNotFoundError):
                shutil.rmtree(folder)
        except OSError as error:
            log.error("deleted account's files not removed", folder=str(folder), cause=str(error))
    return not any(folder.exists() for folder in folders)
