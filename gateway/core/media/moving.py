"""Moves the files that wait on this machine's disk into the bucket.

It is no job, because a job may run on another machine. The disk is its queue.
"""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from sqlalchemy import select

from gateway.base.errors import BucketFault
from gateway.base.files import locked
from gateway.base.tasks import every
from gateway.core.jobs import failed_items
from gateway.core.media import store
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.db.database import Database
from gateway.db.facts import BUCKET_FAULT, delete_facts, read_fact, write_fact
from gateway.db.tables.media import media
from gateway.db.transaction import KEYS, Transaction

if TYPE_CHECKING:
    from gateway.core.media.bucket_store import BucketStore

_NAME = "move_files"
_DOWNLOADED = select(media.c.id).where(media.c.id.in_(KEYS), media.c.state != "pending")


async def keep_moving(db: Database) -> None:
    if db.settings.media_store == "s3":
        await every(2, _NAME, _Mover(db).run)


class _Mover:
    def __init__(self, db: Database) -> None:
        self._db, self._files = db, cast("BucketStore", files_of(db))
        self._has_answered = False

    async def run(self) -> None:
        db, fault = self._db, None
        db.settings.media_dir.mkdir(exist_ok=True)
        with suppress(BlockingIOError), locked(db.settings.media_dir):
            known = await db.read(read_fact, BUCKET_FAULT)
            try:
                if known or not self._has_answered:  # Wrong settings show before the first file.
                    await self._files.bucket.check()
                    self._has_answered = True
                for key in await self._waiting():
                    await self._move(key)
            except BucketFault as error:
                fault = error.message
            if fault != known:
                await db.write_unflushed(_note, fault)

    async def _waiting(self) -> list[FileKey]:
        """A file with no row may be about to get one, or belong to another database."""
        paths = await asyncio.to_thread(list, self._db.settings.media_dir.glob("acc_*/med_*"))
        by_id = {path.name: FileKey(path.parent.name, path.name) for path in paths}
        rows = await self._db.read(lambda tx: tx.among(_DOWNLOADED, by_id)) if by_id else []
        return [by_id[row.id] for row in rows]

    async def _move(self, key: FileKey) -> None:
        path = self._files.path(key)
        try:
            if await self._is_wanted(key):
                await self._files.upload(key, path)
            # It may have been erased during the upload.
            if not await self._is_wanted(key):
                await self._files.delete([key])
            path.unlink(missing_ok=True)
        except FileNotFoundError:
            pass
        except OSError as error:
            await self._db.write_unflushed(failed_items.note, _NAME, key.media_id, str(error))

    async def _is_wanted(self, key: FileKey) -> bool:
        file = await self._db.read(store.load_media, key.media_id)
        return file is not None and file.state == "stored"


def _note(tx: Transaction, fault: str | None) -> None:
    if fault:
        write_fact(tx, BUCKET_FAULT, fault)
    else:
        delete_facts(tx, BUCKET_FAULT)
