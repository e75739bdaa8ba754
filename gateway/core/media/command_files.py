"""Gives a connector the files of its commands, on the machine where it runs."""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from gateway.base.errors import Unavailable
from gateway.connectors.base import Connector
from gateway.core.media.disk import new_draft
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.db.database import Database
from gateway.model.commands import Command, Fetched, FetchMedia, PostStatus, Send
from gateway.model.failures import later

# Less than a command may take: past that, a send that never left would end as unknown.
_COPY_SECONDS = 90


async def perform_with_files(db: Database, connector: Connector[Any], command: Command[Any]) -> Any:
    """A command's path is of the machine that made it, and stands for that stored file."""
    if isinstance(command, FetchMedia):
        return await _download(db, connector, command)
    if not (isinstance(command, Send | PostStatus) and command.media):
        return await connector.perform(command)
    async with AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_COPY_SECONDS):
                on_disk = files_of(db).on_disk(_key(command.media.path))
                path = await stack.enter_async_context(on_disk)
        except TimeoutError:
            raise later("media_unreadable", "The bucket is too slow to give the file.") from None
        except (Unavailable, OSError) as error:
            raise later("media_unreadable", f"Cannot read the file. {error}") from None
        if db.settings.is_shareable and not path.exists():
            raise later("media_unreadable", "The file is not on this server or in the bucket yet.")
        return await connector.perform(
            replace(command, media=replace(command.media, path=str(path)))
        )


async def _download(db: Database, connector: Connector[Any], command: FetchMedia) -> Fetched:
    key = _key(command.path)
    try:
        with new_draft(db.settings, key.account_id) as draft:
            fetched: Fetched = await connector.perform(replace(command, path=str(draft.path)))
            fetched.size = draft.size
            await files_of(db).keep(key, draft)
    except Unavailable as error:
        raise later("media_unavailable", error.message) from None
    except OSError as error:
        cause = f"The file could not be saved: {error.strerror}."
        raise later("media_unavailable", cause) from None
    return fetched


def _key(path: str) -> FileKey:
    return FileKey(*Path(path).parts[-2:])
