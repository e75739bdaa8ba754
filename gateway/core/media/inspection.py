"""Has a short-lived child process look into a file."""

import asyncio
from asyncio.subprocess import DEVNULL, PIPE
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeVar
from weakref import WeakValueDictionary

import msgspec

from gateway.base.children import spawn_module, stop
from gateway.base.errors import Invalid
from gateway.core.media import inspector
from gateway.model.media import Preview

T = TypeVar("T")

_AT_ONCE, _OF_AN_ACCOUNT = 3, 2
_SECONDS_TO_START = 20


class _Places:
    """One account never has them all, and only a few of its files queue ahead of another's."""

    def __init__(self) -> None:
        self._all = asyncio.Semaphore(_AT_ONCE)
        self._by_folder: WeakValueDictionary[Path, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def take(self, path: Path) -> AsyncIterator[None]:
        """An account's files share a folder."""
        own = self._by_folder.setdefault(path.parent, asyncio.Semaphore(_OF_AN_ACCOUNT))
        async with own, self._all:
            yield


# Apart, so that long recordings do not hold up pictures.
_looking, _converting = _Places(), _Places()


async def type_by_content(path: Path) -> str | None:
    async with _looking.take(path):
        return await _run(str, "type", path)


async def preview_of(path: Path) -> Preview:
    """Empty for a file that FFmpeg cannot read; a phone may still be able to."""
    async with _looking.take(path):
        return await _run(Preview, "preview", path) or Preview()


async def convert_to_voice_note(path: Path, target: Path) -> Preview:
    """Raises Invalid."""
    async with _converting.take(path):
        if preview := await _run(Preview, "voice", path, target):
            return preview
    raise Invalid.field(
        "media",
        "This file could not be made a voice note: it holds no readable sound, or hours of it. "
        "Give MP3, M4A, WAV, Ogg, WebM or the like.",
    )


async def _run(result: type[T], task: str, *paths: Path) -> T | None:
    """The child keeps its own deadline, unless it is stopped."""
    child = await spawn_module(
        inspector.__name__, task, *map(str, paths), stdout=PIPE, stderr=DEVNULL
    )
    try:
        async with asyncio.timeout(inspector.SECONDS[task] + _SECONDS_TO_START):
            output, _ = await child.communicate()
    except TimeoutError:
        return None
    finally:
        await stop(child, 1)
    return msgspec.json.decode(output, type=result) if child.returncode == 0 else None
