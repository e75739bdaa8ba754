"""The queue of incoming files in SQL. An event never waits for one; its link does."""

from typing import Any

from msgspec.structs import replace
from sqlalchemy import select, update

from gateway.base import clock, topics
from gateway.base.errors import Gone, NotFound, Unavailable
from gateway.base.ids import new_id
from gateway.core.jobs import failed_items
from gateway.core.jobs.outcomes import Done, Retry, RetryPolicy, doubling
from gateway.core.jobs.work_queue import WorkQueue
from gateway.core.media import file_names, store
from gateway.core.media.disk import in_words
from gateway.core.runtime import Runtime
from gateway.db.tables.media import attachments, media
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError
from gateway.model.media import MediaRef
from gateway.model.updates import RemoteMedia

_LARGEST_SIZE = 1 << 53
# How long a request waits for a download. Proxies commonly give up after a minute.
_PATIENCE = 55 * clock.SECOND
_WORTH_WAITING = 3 * clock.SECOND
_GONE_CODES = ("media_too_large", "media_deleted", "media_evicted", "media_expired")


class _Downloads(WorkQueue):
    name, table = "download_media", media
    # About two days. After that only a request for the link causes another try.
    retries = RetryPolicy(doubling(30 * clock.MINUTE), 100)

    def change(self, tx: Transaction, item: Record, **values: object) -> Record:
        tx.signal(topics.media(item.id))
        return super().change(tx, item, **values)

    def finish(self, tx: Transaction, item: Record) -> None:
        self.change(tx, item, due_at=None, lease_token=None, lost_leases=0)

    def give_up(self, tx: Transaction, item: Record, cause: str) -> None:
        self.change(tx, item, error=item.error or Failure(code="internal_error", title=cause))


DOWNLOADS = _Downloads()


def expect(tx: Transaction, account_id: str, remote: RemoteMedia, *, at_once: bool) -> MediaRef:
    """Queues the download. Unless `at_once`, it waits until someone asks for the file."""
    filename = file_names.clean_name(remote.filename)
    if remote.stored:
        stored = store.ref_of(store.find_stored(tx, account_id, remote.source))
        return replace(stored, filename=filename)
    mime_type = file_names.clean_type(remote.mime_type) or file_names.type_by_name(filename)
    file = MediaRef(
        id=new_id("med"),
        mime_type=mime_type or file_names.UNKNOWN_TYPE,
        filename=filename,
        size=remote.size if 0 < (remote.size or 0) < _LARGEST_SIZE else None,
    )
    row = store.new_media_row(tx, account_id, file)
    if (file.size or 0) > tx.settings.media_max_size:
        row.update(state="gone", error=too_large(tx.settings.media_max_size))
    else:
        row["sealed_source"] = tx.keys.seal(remote.source)
        if at_once:
            row["due_at"] = tx.steady
            tx.wake(DOWNLOADS.name, account_id)
    tx.insert(media, [row])
    return file


def too_large(max_bytes: int) -> Failure:
    return Failure(
        code="media_too_large",
        title=f"The file is larger than {in_words(max_bytes)}, so it was not kept.",
        details="Raise GATEWAY_MEDIA_MAX_SIZE to keep such files.",
    )


def hurry(tx: Transaction, media_id: str) -> None:
    """Makes the download due now, because someone is waiting for the file."""
    file = store.load_media(tx, media_id)
    if file and file.state == "pending" and not file.lease_token:
        store.change_media(tx, media_id, due_at=min(file.due_at or tx.steady, tx.steady))
        tx.wake(DOWNLOADS.name, file.account_id)


def record_success(tx: Transaction, media_id: str, size: int, stated_type: str | None) -> bool:
    """Returns whether the file is still wanted. It counts under any lease. Raises QuotaFull."""
    file = store.load_media(tx, media_id)
    if file is None or file.state != "pending":
        return file is not None and file.state == "stored"
    mime_type = file_names.clean_type(file.mime_type) or file_names.clean_type(stated_type)
    learnt: dict[str, Any] = {"size": size, "mime_type": mime_type or file.mime_type}
    store.mark_stored(tx, file.account_id, media_id, **learnt)
    if file.failures:
        failed_items.forget(tx, DOWNLOADS.name, media_id)
    holders = select(messages.c.id, messages.c.extras).join(attachments)
    for message in tx.all(holders.where(attachments.c.media_id == media_id)):
        extras = message.extras | {"media": message.extras["media"] | learnt}
        tx.execute(update(messages).where(messages.c.id == message.id).values(extras=extras))
    return True


def record_failure(error: ConnectorError, tx: Transaction, file: Record) -> Done | Retry:
    """Unlike a send, a download is always safe to repeat."""
    if error.outcome == "refused":
        store.remove(tx, [file], error.failure)
        return Done()
    store.change_media(tx, file.id, error=error.failure)
    return Retry(error.failure.title)


async def wait_for_file(runtime: Runtime, media_id: str) -> Record:
    """Raises NotFound, Gone or Unavailable, with the reason."""
    deadline, db = clock.steady() + _PATIENCE, runtime.db
    with runtime.bus.watch(topics.media(media_id), topics.STOPPING) as watch:
        file = await db.read(store.load_media, media_id)
        if file and file.state == "pending":
            await db.write_unflushed(hurry, media_id)
            file = await db.read(store.load_media, media_id)
        while (
            file
            and _is_coming(file)
            and clock.steady() < deadline
            and not runtime.stopping.is_set()
        ):
            await watch.wait(1)
            file = await db.read(store.load_media, media_id)
    if file is None:
        raise NotFound("media")
    if file.state == "stored":
        return file
    error = file.error or {"title": "The download is still in progress."}
    cause = " ".join(filter(None, (error["title"], error.get("details"))))
    if file.state == "pending":
        raise Unavailable("MEDIA_NOT_READY", f"{cause} The gateway keeps trying; ask again later.")
    raise Gone(
        error["code"].upper() if error["code"] in _GONE_CODES else "MEDIA_UNAVAILABLE", cause
    )


def _is_coming(file: Record) -> bool:
    soon = file.due_at is not None and file.due_at < clock.steady() + _WORTH_WAITING
    return bool(file.state == "pending" and (file.lease_token or soon))
