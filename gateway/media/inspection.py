"""Has a short-lived child process look into a file."""

import asyncio
from asyncio.subprocess import DEVNULL, PIPE
from pathlib import Path
from typing import TypeVar

import msgspec

from gateway.children import spawn_module, stop
from gateway.errors import Invalid
from gateway.media import inspector
from gateway.media.model import Preview

T = TypeVar("T")

# Apart, so that long recordings do not hold up pictures.
_looking, _converting = asyncio.Semaphore(2), asyncio.Semaphore(2)


async def type_by_content(path: Path) -> str | None:
    async with _looking:
        return await _run(str, "type", path)


async def preview_of(path: Path) -> Preview:
    """Empty for a file that FFmpeg cannot read; a phone may still be able to."""
    async with _looking:
        return await _run(Preview, "preview", path) or Preview()


async def convert_to_voice_note(path: Path, target: Path) -> Preview:
    """Raises Invalid."""
    async with _converting:
        if preview := await _run(Preview, "voice", path, target):
            return preview
    raise Invalid.field(
        "media",
        "This file could not be made a voice note: it holds no readable sound, or hours of it. "
        "Give MP3, M4A, WAV, Ogg, WebM or the like.",
    )


async def _run(result: type[T], task: str, *paths: Path) -> T | None:
    """The child keeps its own deadline."""
    child = await spawn_module(
        inspector.__name__, task, *map(str, paths), stdout=PIPE, stderr=DEVNULL
    )
    try:
        output, _ = await child.communicate()
    finally:
        await stop(child, 1)
    return msgspec.json.decode(output, type=result) if child.returncode == 0 else None
