"""Downloads incoming files."""

import asyncio

from gateway.base.files import Unwritable
from gateway.core.media import disk, downloads, store
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from gateway.model.commands import FetchMedia
from gateway.model.failures import ConnectorError, later
from workers.jobs import JobPool, run_leased

_DOWNLOADS_AT_ONCE, _DOWNLOADS_OF_AN_ACCOUNT = 64, 16


def media_downloads(runtime: Runtime) -> JobPool:
    return JobPool(
        runtime,
        downloads.ACTOR,
        due=downloads.due,
        work=_download,
        at_once=_DOWNLOADS_AT_ONCE,
        per_owner=_DOWNLOADS_OF_AN_ACCOUNT,
        keys_are_items=True,
    )


async def _download(runtime: Runtime, key: str) -> int | None:
    if file := await runtime.db.write_unflushed(downloads.claim, key):
        return await run_leased(runtime, file, _attempt, downloads.record_crash, downloads.renew)
    return None


async def _attempt(runtime: Runtime, file: Record) -> int | None:
    try:
        await _fetch(runtime, file)
    except ConnectorError as error:
        return await runtime.db.write_unflushed(downloads.record_failure, file, error)
    return None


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
