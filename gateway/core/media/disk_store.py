"""Keeps stored files on the disk."""

import asyncio
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gateway.core.media.disk import CHUNK_BYTES, Draft, path_of
from gateway.db.database import Database


class FileKey(NamedTuple):
    account_id: str
    media_id: str


class DiskStore:
    """The interface of every store. Any method of another store may also raise BucketFault."""

    def __init__(self, db: Database) -> None:
        self._settings = db.settings

    def path(self, key: FileKey) -> Path:
        return path_of(self._settings, *key)

    async def keep(self, key: FileKey, draft: Draft) -> None:
        """Once this returns, the file survives a crash. The draft may be gone."""
        await asyncio.to_thread(draft.become, self.path(key))

    async def has(self, key: FileKey) -> bool:
        return self.path(key).is_file()

    async def read(self, key: FileKey, part: range) -> AsyncIterator[bytes]:
        """Raises FileNotFoundError. Once this returns, a removal cannot cut the file short."""
        return _chunks(self.path(key).open("rb"), part)

    @asynccontextmanager
    async def on_disk(self, key: FileKey) -> AsyncIterator[Path]:
        """For a program that needs a path. No file is there if the store has none."""
        yield self.path(key)

    async def delete(self, keys: Sequence[FileKey]) -> dict[str, OSError]:
        """Returns why some would not go, by their ids."""
        return await asyncio.to_thread(_unlink, [self.path(key) for key in keys])

    async def not_on_disk(self, account_id: str) -> AsyncIterator[list[FileKey]]:
        """An account's files that its folder does not show, in batches."""
        yield []


async def _chunks(content: BinaryIO, part: range) -> AsyncIterator[bytes]:
    with content:
        for start in part[::CHUNK_BYTES]:
            length = min(CHUNK_BYTES, part.stop - start)
            yield await asyncio.to_thread(os.pread, content.fileno(), length, start)


def _unlink(paths: Sequence[Path]) -> dict[str, OSError]:
    failures = {}
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            failures[path.name] = error
    return failures
