"""One attempt at downloading an incoming file."""

from functools import partial

from gateway.core.jobs.outcomes import Decision, Done
from gateway.core.media import downloads, store
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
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
    db, files, key = runtime.db, files_of(runtime.db), FileKey(file.account_id, file.id)
    command = FetchMedia(
        source=db.keys.unseal(file.sealed_source, str),
        path=str(files.path(key)),
        max_bytes=runtime.settings.media_max_size,
    )
    fetched = await runtime.dispatcher.perform(file.account_id, command)
    if runtime.settings.media_store == "disk" and not await files.has(key):
        advice = "Every gateway process must see the same media folder."
        raise later("media_unavailable", f"The download left no file. {advice}")
    try:
        wanted = await db.write(downloads.record_success, file.id, fetched.size, fetched.mime_type)
    except store.QuotaFull as error:
        await files.delete([key])
        raise later("media_quota_full", error.message) from None
    if not wanted:
        await files.delete([key])
