"""One attempt at downloading an incoming file."""

import asyncio
from functools import partial

from gateway.base.files import Unwritable
from gateway.core.jobs.outcomes import Decision, Done
from gateway.core.media import disk, downloads, store
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from gateway.model.commands import FetchMedia
from gateway.model.failures import ConnectorError, later


async def download(runtime: Runtime, file: Record) -> Done | Decision:
    try:
        await _fetch(runtime, file)
    except ConnectorError as error:
        return partial(downloads.record_failure, error)
    return Done()


async def _fetch(runtime: Runtime, file: Record) -> None:
    """Raises ConnectorError."""
    settings, db = runtime.settings, runtime.db
    path = disk.path_of(settings, file.account_id, file.id)
    source = db.keys.unseal(file.sealed_source, str)
    try:
        with disk.new_draft(settings, file.account_id) as draft:
            draft.path.unlink()  # So that it shows whether the connector wrote to this disk.
            command = FetchMedia(source=source, path=str(draft.path), max_bytes=draft.max_bytes)
            fetched = await runtime.dispatcher.perform(file.account_id, command)
            if not draft.path.exists():
                advice = "Every gateway process must see the same media folder."
                raise later("media_unavailable", f"The download left no file. {advice}")
            size = draft.size
            await asyncio.to_thread(draft.become, path)
        wanted = await db.write(downloads.record_success, file.id, size, fetched.mime_type)
    except store.QuotaFull as error:
        path.unlink(missing_ok=True)
        raise later("media_quota_full", error.message) from None
    except Unwritable as error:
        raise later("media_unavailable", error.message) from None
    except OSError as error:
        raise later(
            "media_unavailable", f"The file could not be saved: {error.strerror}."
        ) from None
    if not wanted:
        path.unlink(missing_ok=True)
