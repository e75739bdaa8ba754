"""Keeps stored files in a bucket. A file waits on the disk until `moving` has put it there."""

import asyncio
import shutil
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from gateway.base import clock
from gateway.base.bucket import Bucket
from gateway.base.errors import BucketFault
from gateway.core.media.disk import Draft, new_draft
from gateway.core.media.disk_store import DiskStore, FileKey
from gateway.db.database import Database
from gateway.db.facts import INSTALLATION_ID, MEDIA_IN_BUCKET, read_fact, write_fact

# After a failure, new files go straight to the disk for this long.
_PAUSE = 10 * clock.SECOND
# A caller waits for this upload. A slower one is left to `moving`.
_KEEP_SECONDS = 30


class BucketStore(DiskStore):
    """The disk is always asked first, since a file leaves it only once it is in the bucket."""

    def __init__(self, db: Database) -> None:
        super().__init__(db)
        assert db.settings.s3
        self._db, self.bucket = db, Bucket(db.settings.s3)
        self._installation: str | None = None
        self._has_written, self._paused_until = False, 0

    async def keep(self, key: FileKey, draft: Draft) -> None:
        # Another server may need the file at once, and cannot read this disk.
        if self._settings.is_shareable and clock.steady() >= self._paused_until:
            try:
                await asyncio.wait_for(self.upload(key, draft.path), _KEEP_SECONDS)
                return
            except (BucketFault, TimeoutError):
                self._paused_until = clock.steady() + _PAUSE
        await super().keep(key, draft)

    async def upload(self, key: FileKey, path: Path) -> None:
        await self.bucket.write(await self._name(*key), path)
        if not self._has_written:
            await self._db.write(write_fact, MEDIA_IN_BUCKET, "yes")
            self._has_written = True

    async def has(self, key: FileKey) -> bool:
        return await super().has(key) or await self.bucket.has(await self._name(*key))

    async def read(self, key: FileKey, part: range) -> AsyncIterator[bytes]:
        with suppress(FileNotFoundError):
            return await super().read(key, part)
        if part:
            return await self.bucket.read(await self._name(*key), part)
        if not await self.has(key):
            raise FileNotFoundError
        return _nothing()

    @asynccontextmanager
    async def on_disk(self, key: FileKey) -> AsyncIterator[Path]:
        """Always a copy, since a waiting file may be moved at any moment."""
        with new_draft(self._settings, key.account_id) as copy:
            try:
                await asyncio.to_thread(shutil.copyfile, self.path(key), copy.path)
            except FileNotFoundError:
                try:
                    with copy.path.open("wb") as file:
                        await self.bucket.copy_to(await self._name(*key), file)
                except FileNotFoundError:
                    copy.path.unlink()
            yield copy.path

    async def delete(self, keys: Sequence[FileKey]) -> dict[str, OSError]:
        failures = await super().delete(keys)
        await self.bucket.delete([await self._name(*key) for key in keys])
        return failures

    async def not_on_disk(self, account_id: str) -> AsyncIterator[list[FileKey]]:
        async for batch in self.bucket.listed(await self._name(account_id)):
            yield [FileKey(account_id, each.key.rpartition("/")[2]) for each in batch]

    async def _name(self, *parts: str) -> str:
        self._installation = self._installation or await self._db.read(read_fact, INSTALLATION_ID)
        return "/".join((str(self._installation), "media", *parts))


async def _nothing() -> AsyncIterator[bytes]:
    yield b""
