"""Each chat has a send queue, of which only the head may go. Heads go by priority."""

from collections.abc import Iterable

from sqlalchemy import bindparam, case, exists, func, select, text, update

from gateway.db.tables.messages import IS_REPLY, outbox
from gateway.db.transaction import Transaction

# The values of `outbox.priority`. A parked entry is scheduled, or of a broadcast that was stopped:
# it does not go, and holds up nothing.
REPLY, ORDINARY, BROADCAST, PARKED = range(4)

UNDER_WAY = select(*outbox.c["message_id", "chat_id", "started_at"]).where(
    outbox.c.account_id == bindparam("account_id"), outbox.c.started_at.is_not(None)
)

_queue = outbox.alias("queue")
_IN_CHAT = (_queue.c.account_id == bindparam("account"), _queue.c.chat_id == bindparam("chat"))
_FIRST = select(_queue.c.position).where(*_IN_CHAT).order_by(_queue.c.position).limit(1)
# A few index look-ups for each chat, however long its queue.
_HEAD = func.coalesce(
    _FIRST.where(_queue.c.priority < BROADCAST).scalar_subquery(),
    _FIRST.where(_queue.c.priority == BROADCAST).scalar_subquery(),
)
_MAKE_DUE = (
    update(outbox)
    .where(outbox.c.position == _HEAD)
    .values(
        due_at=func.coalesce(outbox.c.due_at, bindparam("now")),
        priority=case((exists().where(*_IN_CHAT, text(IS_REPLY)), REPLY), else_=outbox.c.priority),
    )
)


def release_heads(tx: Transaction, account_id: str, chat_ids: Iterable[str]) -> None:
    """Makes the head of each chat's queue due, unless one of that chat is under way.

    A head that has a reply behind it goes as early as a reply.
    """
    busy = {entry.chat_id for entry in tx.all(UNDER_WAY, {"account_id": account_id})}
    ours = {"account": account_id, "now": tx.steady}
    tx.each(_MAKE_DUE, [ours | {"chat": chat_id} for chat_id in set(chat_ids) - busy])


def merge_queues(tx: Transaction, account_id: str, chat_id: str) -> None:
    """Two chats have become this one, and each may have had a head of its queue."""
    in_chat = update(outbox).filter_by(account_id=account_id, chat_id=chat_id)
    tx.execute(in_chat.where(outbox.c.due_at.is_not(None)).values(due_at=None))
    release_heads(tx, account_id, [chat_id])
