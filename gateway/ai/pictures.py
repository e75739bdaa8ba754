"""Puts a chat's latest pictures into the prompt: scaled down, and never as a link."""

import asyncio
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress

from msgspec.structs import replace

from gateway.ai.endpoint import PromptMessage
from gateway.ai.prompt import CANNOT_OPEN
from gateway.base.errors import BucketFault
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.core.media.inspection import scaled_jpeg
from gateway.db.database import Database

_MOST_PICTURES = 3
_LONGEST_SIDE = 1024


async def with_pictures(
    db: Database, account_id: str, history: Sequence[PromptMessage]
) -> list[PromptMessage]:
    """A picture that is missing or unreadable stays a note in the text."""
    shown = list(history)

    async def show(at: int, media_id: str) -> None:
        jpeg = None
        with suppress(BucketFault):
            async with files_of(db).on_disk(FileKey(account_id, media_id)) as path:
                jpeg = await scaled_jpeg(path, _LONGEST_SIDE)
        if jpeg:
            url = f"data:image/jpeg;base64,{b64encode(jpeg).decode()}"
            text = shown[at].content.replace(CANNOT_OPEN, "", 1)
            shown[at] = replace(shown[at], content=text, pictures=(url,))

    found = [(at, each.media_id) for at, each in enumerate(history) if each.media_id]
    await asyncio.gather(*(show(*each) for each in found[-_MOST_PICTURES:]))
    return shown
