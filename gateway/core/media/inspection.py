"""Has a short-lived child process look into a file, or convert it."""

import asyncio
from asyncio.subprocess import DEVNULL, PIPE
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import msgspec

from gateway.base.children import spawn_module, stop
from gateway.core.media import inspector
from gateway.model.media import Fitted, Speech, Wanted

T = TypeVar("T")

_AT_ONCE, _OF_AN_ACCOUNT = 3, 2
_SECONDS_TO_START = 20


class _Places:
    """Limits the child processes that run at once, in all and for each account."""

    def __init__(self) -> None:
        self._all = asyncio.Semaphore(_AT_ONCE)
        self._by_folder: WeakValueDictionary[Path, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def take(self, path: Path) -> AsyncIterator[None]:
        """An account's files share a folder."""
        own = self._by_folder.setdefault(path.parent, asyncio.Semaphore(_OF_AN_ACCOUNT))
        async with own, self._all:
            yield


# Separate limits, so that long recordings do not hold up pictures.
_looking, _converting = _Places(), _Places()


async def type_by_content(path: Path) -> str | None:
    async with _looking.take(path):
        return await _run(str, "type", path)


async def fit(path: Path, target: Path, wanted: Wanted, *, is_picture: bool) -> Fitted | None:
    """Writes `target` unless the file can go as it is. None if the child ran out of its limits."""
    order = msgspec.json.encode(wanted).decode()
    if is_picture:
        async with _looking.take(path):
            return await _run(Fitted, "picture", path, target, order)
    if wanted.kind != "voice":
        async with _looking.take(path):
            if (found := await _run(Fitted, "look", path, order)) != Fitted():
                return found
    async with _converting.take(path):
        return await _run(Fitted, "convert", path, target, order)


async def scaled_jpeg(path: Path, longest_side: int) -> bytes | None:
    """Upright, and never enlarged. None for what is no readable picture."""
    async with _looking.take(path):
        return await _run(bytes, "jpeg", path, longest_side)


async def square_jpeg(path: Path, side: int) -> bytes | None:
    """The middle of the picture. None for what is no readable picture."""
    async with _looking.take(path):
        return await _run(bytes, "square", path, side)


async def speech_of(path: Path, max_seconds: int) -> Speech | str:
    """For a transcription endpoint. A text says why there is none."""
    result: Any = Speech | str
    async with _converting.take(path):
        found = await _run(result, "speech", path, max_seconds)
    return found or "The file could not be converted within the limits of time and memory."


async def _run(result: type[T], task: str, *arguments: object) -> T | None:
    """The child keeps its own deadline, unless it is stopped."""
    child = await spawn_module(
        inspector.__name__, task, *map(str, arguments), stdout=PIPE, stderr=DEVNULL
    )
    try:
        async with asyncio.timeout(inspector.SECONDS[task] + _SECONDS_TO_START):
            output, _ = await child.communicate()
    except TimeoutError:
        return None
    finally:
        await stop(child, 1)
    return msgspec.json.decode(output, type=result) if child.returncode == 0 else None
