"""Removes messages, and leaves a digest of each id so that a repeat does not bring one back."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Literal

from sqlalchemy import bindparam, delete, select

from gateway.base import clock
from gateway.base.ids import first_id_at
from gateway.db.tables.accounts import seen_updates
from gateway.db.tables.messages import messages
from gateway.db.transaction import KEYS, Transaction

_BY_DIGESTS = select(seen_updates.c.digest).where(
    seen_updates.c.account_id == bindparam("account_id"), seen_updates.c.digest.in_(KEYS)
)
# Meta sends a webhook again for up to seven days.
REPEATS_COME_FOR = 8 * clock.DAY
_NOT_FROM_THE_API = "not from the API"
_MESSAGES = select(*messages.c["account_id", "wa_message_id", "created_at"])


def remove_messages(tx: Transaction, message_ids: Sequence[str]) -> None:
    """Their attachments and their words in the search index go with them; their files do not."""
    these = messages.c.id.in_(KEYS)
    since = max(tx.steady - REPEATS_COME_FOR, 0)
    # A message from a phone's history has an id older than its row.
    is_recent = (messages.c.id > first_id_at("msg", since)) | (
        messages.c.created_at > clock.to_wall(since)
    )
    recent = _MESSAGES.where(these, is_recent)
    rows = tx.among(recent, message_ids)
    add_tombstones(tx, [(row.account_id, row.wa_message_id) for row in rows if row.wa_message_id])
    tx.change_among(delete(messages).where(these), message_ids)


def remove_old_messages(tx: Transaction, message_ids: Sequence[str]) -> None:
    """Quotes of them and their files stay for a while, so digests say whose they were."""
    authors = select(*messages.c["id", "account_id", "direction", "origin", "from_id", "extras"])
    marks = []
    for row in tx.among(authors.where(messages.c.id.in_(KEYS)), message_ids):
        media_id = (row.extras or {}).get("media", {}).get("id")
        if row.direction == "incoming":
            theirs = filter(None, (row.id, media_id))
            marks += [(row.account_id, f"{each} by {row.from_id}") for each in theirs]
        if media_id and row.origin != "api":
            marks.append((row.account_id, f"{media_id} {_NOT_FROM_THE_API}"))
        if quoted_from := (row.extras or {}).get("quoted_from"):
            marks.append((row.account_id, f"{row.id} quoting {quoted_from}"))
    add_tombstones(tx, marks)
    remove_messages(tx, message_ids)


def removed_with_words_of(
    tx: Transaction, account_id: str, how: Literal["by", "quoting"], people: set[str], ids: set[str]
) -> set[str]:
    """Of removed messages or their files: those by one of `people`, or that quoted one."""
    marks = {f"{message_id} {how} {each}": message_id for message_id in ids for each in people}
    return {marks[mark] for mark in with_tombstones(tx, account_id, marks)}


def was_someone_elses(tx: Transaction, account_id: str, media_id: str) -> bool:
    """Whether the file was in a removed message that did not come through the API."""
    return bool(with_tombstones(tx, account_id, [f"{media_id} {_NOT_FROM_THE_API}"]))


def add_tombstones(tx: Transaction, messages: Iterable[tuple[str, str]]) -> None:
    """Each is an account's id and a WhatsApp id."""
    rows = [
        {"account_id": account_id, "digest": _digest_of(wa_message_id), "created_at": tx.steady}
        for account_id, wa_message_id in messages
    ]
    tx.upsert(seen_updates, rows)


def with_tombstones(tx: Transaction, account_id: str, wa_message_ids: Iterable[str]) -> set[str]:
    by_digest = {_digest_of(each): each for each in wa_message_ids}
    return {
        by_digest[row.digest] for row in tx.among(_BY_DIGESTS, by_digest, account_id=account_id)
    }


def _digest_of(wa_message_id: str) -> bytes:
    return hashlib.sha256(b"message " + wa_message_id.encode()).digest()[:16]
