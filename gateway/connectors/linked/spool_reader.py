"""Moves updates into the core, from the pipe or from the spool."""

import asyncio
import base64
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

import msgspec
import structlog
from msgspec import Raw

from gateway.base.children import Backoff
from gateway.base.errors import Unavailable
from gateway.connectors.linked.spool import UPDATES_PER_FILE, Spool, read_entry
from gateway.model.updates import AnyUpdate, Unhandled

log = structlog.get_logger()

_update: msgspec.json.Decoder[AnyUpdate] = msgspec.json.Decoder(AnyUpdate)
_updates = msgspec.json.Decoder(list[AnyUpdate])


class Intake:
    def __init__(
        self, spool: Spool, report: Callable[[Sequence[AnyUpdate]], Awaitable[None]]
    ) -> None:
        self._spool, self._report = spool, report
        self._waiting, self._draining = asyncio.Event(), asyncio.Lock()

    def wake(self) -> None:
        self._waiting.set()

    async def store(self, updates: Raw) -> bool:
        """From the pipe. If it fails, they come again through the spool, which sorts it out."""
        async with self._draining:
            try:
                await self._report(_updates.decode(updates))
            except Exception:
                return False
        return True

    async def follow(self) -> None:
        backoff = Backoff(longest=5)
        while True:
            self._waiting.clear()
            try:
                await self.drain()
            except Exception as error:
                log.warning("spool not stored yet, retrying", error=type(error).__name__)
                await backoff.wait()
            else:
                backoff.reset()
                await self._waiting.wait()

    async def drain(self) -> None:
        """A file goes only when all of it is stored. Raises when the database takes nothing."""
        async with self._draining:
            paths = await asyncio.to_thread(self._spool.update_files)
            while paths:
                count, entries = await asyncio.to_thread(_read_batch, paths)
                await self._take(entries)
                for path in paths[:count]:
                    path.unlink(missing_ok=True)
                del paths[:count]

    async def _take(self, entries: Sequence[Raw]) -> None:
        """Halves a batch that fails, until the entry at fault stands alone and is set aside."""
        try:
            await self._report([_update.decode(entry) for entry in entries])
        except Unavailable:
            raise
        except Exception as error:
            if len(entries) > 1:
                await self._take(entries[: len(entries) // 2])
                await self._take(entries[len(entries) // 2 :])
                return
            raw = base64.b64encode(b"".join(entries)).decode()
            await self._report([Unhandled(kind="unstorable_update", raw=raw)])
            log.error(
                "an update could not be stored, and was set aside", error=type(error).__name__
            )


def _read_batch(paths: Sequence[Path]) -> tuple[int, list[Raw]]:
    """How many of the files it read, and their entries."""
    count = 0
    entries: list[Raw] = []
    while count < len(paths) and len(entries) < UPDATES_PER_FILE:
        data = read_entry(paths[count])
        try:
            entries += msgspec.json.decode(data, type=list[Raw])
        except (ValueError, RecursionError):
            entries.append(Raw(data))
        count += 1
    return count, entries
