"""Downloads incoming files, and deletes those that must go."""

import asyncio
from collections.abc import Iterable
from functools import partial

from gateway.base import clock
from gateway.base.errors import Unavailable
from gateway.base.files import Unwritable
from gateway.base.tasks import Tasks, every
from gateway.core.media import cleanup, disk, downloads, store
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record, Transaction
from gateway.model.commands import FetchMedia
from gateway.model.failures import ConnectorError, later
from workers.jobs import JobKind, JobPool

_DOWNLOADS_AT_ONCE, _DOWNLOADS_OF_AN_ACCOUNT = 64, 16
# Going through a large folder takes no commit.
_TIDYING_SECONDS = 600
_RENEW_SECONDS = downloads.LEASE / clock.SECOND / 3
_ORPHANS = "orphans"


def downloading(runtime: Runtime) -> JobKind:
    return JobPool(
        runtime,
        downloads.ACTOR,
        due=downloads.due,
        work=_download,
        at_once=_DOWNLOADS_AT_ONCE,
        per_owner=_DOWNLOADS_OF_AN_ACCOUNT,
        keys_are_items=True,
    )


def media_cleanup(runtime: Runtime) -> JobKind:
    next_sweep = 0

    def due(tx: Transaction) -> Iterable[tuple[str, int]]:
        yield _ORPHANS, next_sweep
        if cleanup.has_removals(tx):
            yield store.REMOVALS, tx.steady

    async def work(runtime: Runtime, key: str) -> None:
        nonlocal next_sweep
        if key == store.REMOVALS:
            await cleanup.finish_removals(runtime.db)
        elif next_sweep <= clock.steady():
            await cleanup.sweep_orphans(runtime.db)
            next_sweep = clock.steady() + clock.HOUR

    return JobPool(
        runtime,
        store.CLEANUP_ACTOR,
        due=due,
        work=work,
        at_once=2,
        keys_are_items=True,
        patience=_TIDYING_SECONDS,
    )


async def _download(runtime: Runtime, key: str) -> int | None:
    db, lease = runtime.db, Tasks()
    if not (file := await db.write_unflushed(downloads.claim, key)):
        return None
    renew = partial(db.write_unflushed, downloads.renew, file)
    lease.start(every(_RENEW_SECONDS, "media lease", renew))
    try:
        await _fetch(runtime, file)
    except ConnectorError as error:
        return await db.write_unflushed(downloads.record_failure, file, error)
    except Unavailable:
        raise
    except Exception as error:
        return await db.write_unflushed(downloads.record_crash, file, error)
    finally:
        await lease.stop()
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
