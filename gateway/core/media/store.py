"""The rows of files: what is stored, which messages hold it, and what goes to keep the quota."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, delete, exists, func, select, update

from gateway.base import topics
from gateway.base.errors import Invalid, Unavailable
from gateway.core.jobs.work_queue import NEW_ITEM
from gateway.core.media.disk import in_words
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.media import attachments, media, media_holds, media_usage
from gateway.db.tables.messages import messages, outbox
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.content import Failure
from gateway.model.media import MediaRef

CLEANUP_ACTOR, REMOVALS = "tidy_media", "removals"
DELETED = Failure(code="media_deleted", title="The file was deleted with its message.")

_EVICTED = Failure(
    code="media_evicted",
    title="The file was removed to make room for newer ones.",
    details="Raise GATEWAY_MEDIA_QUOTA to keep files longer.",
)
# What the smallest file takes on disk. Without it, a flood of tiny ones would count for nothing.
_BLOCK_BYTES = 4096
_EVICTED_AT_ONCE = 100

_BY_ID = select(media).join(accounts).where(media.c.id == bindparam("id"), NOT_DELETED)
_HOLDS_IT = attachments.c.media_id == media.c.id
_IS_HELD = exists().where(media_holds.c.media_id == media.c.id)
IS_ATTACHED = exists().where(_HOLDS_IT) | _IS_HELD
_IS_QUEUED = exists().where(_HOLDS_IT, outbox.c.message_id == attachments.c.message_id) | _IS_HELD


class QuotaFull(Unavailable):
    def __init__(self, quota: int) -> None:
        super().__init__(
            "MEDIA_QUOTA_FULL",
            f"The file does not fit in {in_words(quota)} with the files of queued messages. "
            "Wait for the queue to empty, or raise GATEWAY_MEDIA_QUOTA.",
        )


def load_media(tx: Transaction, media_id: str) -> Record | None:
    return tx.first(_BY_ID, {"id": media_id})


def find_stored(tx: Transaction, account_id: str, media_id: str) -> Record:
    """For the `media.id` of a request. Raises Invalid."""
    file = load_media(tx, media_id)
    if file is None or file.account_id != account_id or file.state == "pending":
        raise Invalid.field("media.id", "This account has no such file. Upload it to …/media.")
    if file.state != "stored":
        raise Invalid.field("media.id", f"{file.error['title']} Upload it again.")
    return file


def is_from_the_api(tx: Transaction, media_id: str) -> bool:
    """False for a file that a customer, the phone or a person in the Inbox sent."""
    holders = select(messages.c.id).join(attachments, attachments.c.message_id == messages.c.id)
    others = holders.where(
        attachments.c.media_id == media_id, messages.c.origin.is_distinct_from("api")
    )
    return tx.first(others.limit(1)) is None


def new_media_row(tx: Transaction, account_id: str, file: MediaRef) -> dict[str, Any]:
    """With every column, so that rows can be inserted together."""
    return dict.fromkeys(media.c.keys()) | {
        "id": file.id,
        "account_id": account_id,
        "state": "pending",
        "mime_type": file.mime_type,
        "filename": file.filename,
        "size": file.size,
        **NEW_ITEM,
        "created_at": tx.now,
    }


def ref_of(file: Record) -> MediaRef:
    preview = file.preview or {}
    return MediaRef(
        id=file.id,
        mime_type=file.mime_type,
        filename=file.filename,
        size=file.size,
        **{name: preview.get(name) for name in ("seconds", "width", "height")},
    )


def change_media(tx: Transaction, media_id: str, **values: object) -> None:
    tx.execute(update(media).where(media.c.id == media_id).values(values))
    tx.signal(topics.media(media_id))


def mark_stored(
    tx: Transaction, account_id: str, media_id: str, size: int, **values: object
) -> None:
    """Counts a file that is on disk, and removes the oldest to make room. Raises QuotaFull."""
    _make_room(tx, _on_disk(size))
    tx.upsert(media_usage, [{"account_id": account_id, "bytes": _on_disk(size)}], add=True)
    no_download = dict.fromkeys(("due_at", "lease_token", "last_error", "sealed_source", "error"))
    change_media(
        tx, media_id, state="stored", size=size, stored_at=tx.steady, **no_download, **values
    )


def attach(tx: Transaction, message_rows: Sequence[dict[str, Any]]) -> None:
    """For messages just inserted. Runs no statement when none has a file."""
    pairs = [
        {"message_id": row["id"], "media_id": row["extras"]["media"]["id"]}
        for row in message_rows
        if row["extras"] and "media" in row["extras"]
    ]
    tx.insert(attachments, pairs)


def hold(tx: Transaction, holder_id: str, account_id: str, media_id: str) -> None:
    """Keeps a file from the quota and the clean-up until `release`. Raises Invalid."""
    find_stored(tx, account_id, media_id)
    tx.insert(media_holds, [{"holder_id": holder_id, "media_id": media_id}])


def release(tx: Transaction, holder_id: str) -> None:
    tx.execute(delete(media_holds).filter_by(holder_id=holder_id))


def detach(tx: Transaction, message_id: str, media_id: str) -> None:
    tx.execute(delete(attachments).where(attachments.c.message_id == message_id))
    remove_if_unused(tx, media_id)


def remove_if_unused(tx: Transaction, media_id: str) -> None:
    remove(tx, tx.all(select(media).where(media.c.id == media_id, ~IS_ATTACHED)), DELETED)


def remove(tx: Transaction, files: Sequence[Record], why: Failure) -> None:
    """Their links answer with `why` from now on. A worker deletes the bytes after the commit."""
    freed: Counter[str] = Counter()
    for file in files:
        freed[file.account_id] -= _on_disk(file.size) if file.state == "stored" else 0
        tx.signal(topics.media(file.id))
        tx.wake(CLEANUP_ACTOR, REMOVALS)
    tx.upsert(media_usage, [{"account_id": key, "bytes": n} for key, n in freed.items()], add=True)
    erased = dict.fromkeys(("filename", "preview", "sealed_source", "due_at"))
    removing = update(media).values(state="removing", error=why, **erased)
    tx.change_among(removing.where(media.c.id.in_(KEYS)), [file.id for file in files])


def _make_room(tx: Transaction, needed: int) -> None:
    quota = tx.settings.media_quota
    if needed > quota:
        raise QuotaFull(quota)
    excess = int(tx.scalar(select(func.sum(media_usage.c.bytes))) or 0) + needed - quota
    oldest = select(media).where(media.c.state == "stored", ~_IS_QUEUED).order_by(media.c.stored_at)
    while excess > 0:
        evicted = []
        for file in tx.all(oldest.limit(_EVICTED_AT_ONCE)):
            if excess > 0:
                evicted.append(file)
                excess -= _on_disk(file.size)
        if not evicted:
            raise QuotaFull(quota)
        remove(tx, evicted, _EVICTED)


def _on_disk(size: int) -> int:
    return max(size, _BLOCK_BYTES)
