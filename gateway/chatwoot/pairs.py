"""Which message here is which in Chatwoot, and which chat is which conversation."""

import hashlib
from collections.abc import Sequence
from typing import Literal

from sqlalchemy import delete, select, update

from gateway.core.messages.aliases import current_id
from gateway.db.tables.chatwoot import chatwoot_conversations, chatwoot_messages
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction

# agent: written in Chatwoot. copy: posted by the gateway. edit: a later text of either.
# refused and deleted: written in Chatwoot, and never queued.
Role = Literal["agent", "copy", "edit", "refused", "deleted"]

_PAIRS = select(chatwoot_messages).order_by(chatwoot_messages.c.position)


def digest_of(kind: str, body: str | None) -> bytes:
    return hashlib.sha256(f"{kind} {body or ''}".encode()).digest()[:16]


def add(
    tx: Transaction,
    account_id: str,
    conversation_id: int,
    chatwoot_id: int,
    role: Role,
    message_id: str | None = None,
    digest: bytes | None = None,
    part: int = 0,
) -> None:
    there = {"conversation_id": conversation_id, "chatwoot_id": chatwoot_id, "status": "sent"}
    here = {"account_id": account_id, "message_id": message_id, "digest": digest, "part": part}
    tx.insert(chatwoot_messages, [there | here | {"role": role, "created_at": tx.steady}])


def of_message(tx: Transaction, message_id: str) -> Sequence[Record]:
    """The original first, then its edits."""
    return tx.all(_PAIRS.filter_by(message_id=message_id))


def of_chatwoot_message(tx: Transaction, account_id: str, chatwoot_id: int) -> Sequence[Record]:
    """Each with its message's `message_status`, `error` and `direction`."""
    ours = _PAIRS.filter_by(account_id=account_id, chatwoot_id=chatwoot_id).outerjoin(messages)
    status = messages.c.status.label("message_status")
    return tx.all(ours.add_columns(status, messages.c.error, messages.c.direction))


def last_posted(tx: Transaction, account_id: str, conversation_id: int) -> int:
    """Chatwoot's id of the gateway's latest post in the conversation, or 0."""
    ids = chatwoot_messages.c.chatwoot_id
    posts = select(ids).where(chatwoot_messages.c.role.in_(("copy", "edit")))
    posts = posts.filter_by(account_id=account_id, conversation_id=conversation_id)
    return tx.scalar(posts.order_by(ids.desc()).limit(1)) or 0


def set_status(tx: Transaction, account_id: str, chatwoot_id: int, status: str) -> None:
    """`deleted` is final."""
    these = update(chatwoot_messages).filter_by(account_id=account_id, chatwoot_id=chatwoot_id)
    tx.execute(these.where(chatwoot_messages.c.status != "deleted").values(status=status))


def forget(tx: Transaction, pairs: Sequence[Record]) -> None:
    for pair in pairs:
        tx.execute(delete(chatwoot_messages).filter_by(position=pair.position))


def conversation_of(tx: Transaction, account_id: str, chat_id: str) -> Record | None:
    ours = select(chatwoot_conversations).filter_by(account_id=account_id)
    return tx.first(ours.filter_by(chat_id=current_id(tx, account_id, chat_id)))


def chat_of(tx: Transaction, account_id: str, conversation_id: int) -> str | None:
    ours = select(chatwoot_conversations.c.chat_id).filter_by(account_id=account_id)
    chat_id: str | None = tx.scalar(ours.filter_by(conversation_id=conversation_id))
    return chat_id


def has_incoming(tx: Transaction, account_id: str, chat_id: str) -> bool:
    theirs = {"account_id": account_id, "chat_id": chat_id, "direction": "incoming"}
    return tx.first(select(messages.c.direction).filter_by(**theirs).limit(1)) is not None


def forget_conversation(tx: Transaction, account_id: str, conversation_id: int) -> None:
    ours = delete(chatwoot_conversations).filter_by(account_id=account_id)
    tx.execute(ours.filter_by(conversation_id=conversation_id))


def set_conversation(
    tx: Transaction, account_id: str, chat_id: str, conversation_id: int, contact_id: int | None
) -> None:
    """`chat_id` is the id that the contact has in Chatwoot, which may have been replaced."""
    today = current_id(tx, account_id, chat_id)
    here = {"account_id": account_id, "chat_id": today, "is_outdated": today != chat_id}
    there = {"conversation_id": conversation_id, "contact_id": contact_id}
    tx.upsert(chatwoot_conversations, [here | there])
