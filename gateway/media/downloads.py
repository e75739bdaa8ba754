"""The queue of incoming files in SQL. An event never waits for one; its link does."""

from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace
from sqlalchemy import bindparam, select, update

from gateway import clock
from gateway.connectors.failures import ConnectorError
from gateway.connectors.updates import RemoteMedia
from gateway.db.transaction import Record, Transaction
from gateway.ids import new_id
from gateway.media import naming, store
from gateway.media.disk import in_words
from gateway.media.model import MediaRef
from gateway.media.tables import attachments, media
from gateway.messages.content import Failure
from gateway.messages.tables import messages

ACTOR = "download_media"
LEASE = 10 * clock.SECOND

_LONGEST_WAIT = 30 * clock.MINUTE
# About two days. After that only a request for the link causes another try.
_MOST_TRIES = 100
_LARGEST_SIZE = 1 << 53
_SOONEST = (
    select(media.c.id, media.c.due_at)
    .where(media.c.due_at.is_not(None), media.c.due_at <= bindparam("until"))
    .order_by(media.c.due_at)
    .limit(100)
)


def expect(tx: Transaction, account_id: str, remote: RemoteMedia, *, at_once: bool) -> MediaRef:
    """Queues the download. Unless `at_once`, it waits until someone asks for the file."""
    filename = naming.clean_name(remote.filename)
    if remote.stored:
        stored = store.ref_of(store.find_stored(tx, account_id, remote.source))
        return replace(stored, filename=filename)
    mime_type = naming.clean_type(remote.mime_type) or naming.type_by_name(filename)
    file = MediaRef(
        id=new_id("med"),
        mime_type=mime_type or naming.UNKNOWN_TYPE,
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
            tx.wake(ACTOR, file.id)
    tx.insert(media, [row])
    return file


def too_large(max_bytes: int) -> Failure:
    return Failure(
        code="media_too_large",
        title=f"The file is larger than {in_words(max_bytes)}, so it was not kept.",
        details="Raise GATEWAY_MEDIA_MAX_SIZE to keep such files.",
    )


def hurry(tx: Transaction, media_id: str) -> None:
    """Someone is waiting for the file."""
    file = store.load_media(tx, media_id)
    if file and file.state == "pending" and not file.leased:
        store.change_media(tx, media_id, due_at=min(file.due_at or tx.steady, tx.steady))
        tx.wake(ACTOR, media_id)


def due(tx: Transaction) -> Iterable[tuple[str, int]]:
    return [
        (row.id, row.due_at) for row in tx.all(_SOONEST, {"until": tx.steady + 2 * clock.SECOND})
    ]


def claim(tx: Transaction, media_id: str) -> Record | None:
    file = store.load_media(tx, media_id)
    if file is None or file.due_at is None or file.due_at > tx.steady:
        return None
    store.change_media(tx, media_id, leased=True, due_at=tx.steady + LEASE)
    return file


def renew(tx: Transaction, media_id: str) -> None:
    leased = update(media).where(media.c.id == media_id, media.c.leased)
    tx.execute(leased.values(due_at=tx.steady + LEASE))


def record_success(tx: Transaction, media_id: str, size: int, stated_type: str | None) -> bool:
    """Returns whether the file is still wanted. Raises QuotaFull."""
    file = store.load_media(tx, media_id)
    if file is None or file.state != "pending":
        return file is not None and file.state == "stored"
    mime_type = naming.clean_type(file.mime_type) or naming.clean_type(stated_type)
    learnt: dict[str, Any] = {"size": size, "mime_type": mime_type or file.mime_type}
    store.mark_stored(tx, file.account_id, media_id, **learnt)
    holders = select(messages.c.id, messages.c.extras).join(attachments)
    for message in tx.all(holders.where(attachments.c.media_id == media_id)):
        extras = message.extras | {"media": message.extras["media"] | learnt}
        tx.execute(update(messages).where(messages.c.id == message.id).values(extras=extras))
    return True


def record_failure(tx: Transaction, media_id: str, error: ConnectorError) -> int | None:
    """Returns the time of the next try. Unlike a send, a download is always safe to repeat."""
    file = store.load_media(tx, media_id)
    if file is None or file.state != "pending":
        return None
    if error.outcome == "refused":
        store.remove(tx, [file], error.failure)
        return None
    wait = min(clock.SECOND << min(file.tries, 20), _LONGEST_WAIT)
    due_at = tx.steady + wait if file.tries < _MOST_TRIES else None
    store.change_media(
        tx, media_id, due_at=due_at, leased=False, tries=file.tries + 1, error=error.failure
    )
    return due_at
