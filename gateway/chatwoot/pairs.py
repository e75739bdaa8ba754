"""Which message here is which in Chatwoot, and which chat is which conversation.

Chatwoot uses its ids again after it has lost data. So each id is stored with the time at which
Chatwoot made it, in Unix seconds by Chatwoot's clock, and counts only together with that.
"""

import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from sqlalchemy import delete, select, update

from gateway.base import clock
from gateway.chatwoot.deleted_texts import DELETED_TEXTS
from gateway.core.messages.aliases import current_id
from gateway.db.tables.chatwoot import chatwoot_conversations, chatwoot_messages
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.content import CAPTIONED_TYPES

# agent: written in Chatwoot. copy: posted by the gateway. edit: a later text of either.
# note: its transcript. refused and deleted: written in Chatwoot, and never queued.
Role = Literal["agent", "copy", "edit", "note", "refused", "deleted"]
POSTED = ("copy", "edit", "note")

_PAIRS = select(chatwoot_messages).order_by(chatwoot_messages.c.position)
_CLOCKS_DIFFER_BY = 5 * clock.MINUTE


class Remote(NamedTuple):
    """A message in Chatwoot."""

    conversation_id: int
    id: int
    created_at: int | None
    source_id: str | None = None


class Place(NamedTuple):
    """A conversation in Chatwoot."""

    conversation_id: int
    opened_at: int | None
    contact_id: int | None


def digest_of(kind: str, body: str | None) -> bytes:
    return hashlib.sha256(f"{kind} {body or ''}".encode()).digest()[:16]


def is_same(pair: Record, remote: Remote) -> bool:
    if (pair.conversation_id, pair.chatwoot_id) != remote[:2]:
        return False
    if remote.created_at is None:  # From a task that an earlier release queued.
        return True
    if pair.role in POSTED:
        return bool((remote.source_id or "").partition(":")[0] == pair.message_id)
    if pair.written_at is not None:
        return bool(pair.written_at == remote.created_at)
    # An earlier release stored it, without its time. That was after Chatwoot made the message.
    latest = clock.to_wall(pair.created_at) + _CLOCKS_DIFFER_BY
    return not remote.source_id and remote.created_at * clock.SECOND < latest


def is_replaced(known: Sequence[Record], content: str | None) -> bool:
    """Whether Chatwoot put that text in a deleted message's place. A person may type it too."""
    if content not in DELETED_TEXTS:
        return False
    typed = {digest_of(kind, content) for kind in ("text", *CAPTIONED_TYPES)}
    return not any(pair.digest in typed for pair in known)


def add(
    tx: Transaction,
    account_id: str,
    remote: Remote,
    role: Role,
    message_id: str | None = None,
    digest: bytes | None = None,
    part: int = 0,
) -> None:
    forget(tx, [pair for pair in with_id(tx, account_id, remote.id) if not is_same(pair, remote)])
    there = {"conversation_id": remote.conversation_id, "chatwoot_id": remote.id}
    state = {"written_at": remote.created_at, "status": "sent", "created_at": tx.steady}
    here = {"account_id": account_id, "message_id": message_id, "digest": digest, "part": part}
    tx.insert(chatwoot_messages, [there | state | here | {"role": role}])


def of_message(tx: Transaction, message_id: str) -> Sequence[Record]:
    """The original first, then its edits and its note."""
    return tx.all(_PAIRS.filter_by(message_id=message_id))


def with_id(tx: Transaction, account_id: str, chatwoot_id: int) -> Sequence[Record]:
    """Each with its message's `message_status`, `error`, `direction`, `chat_id` and `reply_to`."""
    ours = _PAIRS.filter_by(account_id=account_id, chatwoot_id=chatwoot_id).outerjoin(messages)
    status = messages.c.status.label("message_status")
    return tx.all(
        ours.add_columns(status, *messages.c["error", "direction", "chat_id", "reply_to"])
    )


def of_remote(tx: Transaction, account_id: str, remote: Remote) -> Sequence[Record]:
    return [pair for pair in with_id(tx, account_id, remote.id) if is_same(pair, remote)]


def last_posted(tx: Transaction, account_id: str, conversation_id: int) -> Record | None:
    posts = select(chatwoot_messages).where(chatwoot_messages.c.role.in_(POSTED))
    posts = posts.filter_by(account_id=account_id, conversation_id=conversation_id)
    return tx.first(posts.order_by(chatwoot_messages.c.chatwoot_id.desc()).limit(1))


def set_status(tx: Transaction, pairs: Sequence[Record], status: str) -> None:
    """`deleted` is final."""
    for pair in pairs:
        this = update(chatwoot_messages).filter_by(position=pair.position)
        tx.execute(this.where(chatwoot_messages.c.status != "deleted").values(status=status))


def forget(tx: Transaction, pairs: Sequence[Record]) -> None:
    for pair in pairs:
        tx.execute(delete(chatwoot_messages).filter_by(position=pair.position))


def forget_older(tx: Transaction, account_id: str, new: Remote) -> None:
    """For a message that is announced as new, which `is_same` could take for a recent old one."""
    made_at = (new.created_at or 0) * clock.SECOND
    untimed = [pair for pair in with_id(tx, account_id, new.id) if pair.written_at is None]
    older = [pair for pair in untimed if clock.to_wall(pair.created_at) < made_at]
    forget(tx, [pair for pair in older if pair.role not in POSTED])


def conversation_of(tx: Transaction, account_id: str, chat_id: str) -> Record | None:
    ours = select(chatwoot_conversations).filter_by(account_id=account_id)
    return tx.first(ours.filter_by(chat_id=current_id(tx, account_id, chat_id)))


def owner_of(tx: Transaction, account_id: str, conversation_id: int) -> Record | None:
    ours = select(chatwoot_conversations).filter_by(account_id=account_id)
    return tx.first(ours.filter_by(conversation_id=conversation_id))


def has_incoming(tx: Transaction, account_id: str, chat_id: str) -> bool:
    theirs = {"account_id": account_id, "chat_id": chat_id, "direction": "incoming"}
    return tx.first(select(messages.c.direction).filter_by(**theirs).limit(1)) is not None


def forget_conversation(tx: Transaction, account_id: str, conversation_id: int) -> None:
    ours = delete(chatwoot_conversations).filter_by(account_id=account_id)
    tx.execute(ours.filter_by(conversation_id=conversation_id))


def set_conversation(
    tx: Transaction, account_id: str, chat_id: str, place: Place, contact_name: str | None
) -> None:
    """`chat_id` is the id that the contact has in Chatwoot, which may have been replaced."""
    today = current_id(tx, account_id, chat_id)
    here = {"account_id": account_id, "chat_id": today, "is_outdated": today != chat_id}
    forget_conversation(tx, account_id, place.conversation_id)
    tx.upsert(chatwoot_conversations, [here | place._asdict() | {"contact_name": contact_name}])
