"""Remembers the form in which a stored file was sent, so that it is converted only once.

The notes are in its row's `preview`, under `sent_as`. A copy is a stored file like any other.
"""

import msgspec
from msgspec.structs import replace
from sqlalchemy import Text, cast, select

from gateway.core.media import store
from gateway.db.tables.media import media
from gateway.db.transaction import KEYS, Transaction
from gateway.model.media import MediaRef, Preview


def find(tx: Transaction, media_id: str, purpose: str) -> MediaRef | None:
    """None also when the copy has gone since."""
    original = store.load_media(tx, media_id)
    note = original and (original.preview or {}).get("sent_as", {}).get(purpose)
    file = note and store.load_media(tx, note["id"])
    if not (note and file and file.state == "stored"):
        return None
    return replace(store.ref_of(file), mime_type=note["mime_type"])


def with_deleted_copies(tx: Transaction, account_ids: list[str]) -> list[str]:
    """The stored files of which no copy is left, because the messages with them were deleted."""
    converted = select(media.c.id, media.c.preview).where(
        media.c.account_id.in_(KEYS),
        cast(media.c.preview, Text).contains("sent_as"),
        ~store.IS_ATTACHED,
    )

    def is_deleted(note: dict[str, str]) -> bool:
        copy = store.load_media(tx, note["id"])
        return bool(copy and copy.error and copy.error["code"] == store.DELETED.code)

    files = tx.among(converted, account_ids)
    return [file.id for file in files if all(map(is_deleted, file.preview["sent_as"].values()))]


def remember(
    tx: Transaction, media_id: str, purpose: str, sent: MediaRef, preview: Preview | None
) -> None:
    """`preview` is that of `sent`, which may be the file itself."""
    if (file := store.load_media(tx, media_id)) and file.state == "stored":
        known = file.preview or {}
        note = {"id": sent.id, "mime_type": sent.mime_type}
        own = msgspec.to_builtins(preview or Preview()) if sent.id == media_id else known
        notes = {"sent_as": known.get("sent_as", {}) | {purpose: note}}
        store.change_media(tx, media_id, preview=own | notes)
