"""Each chat has a send queue, of which only the head may go."""

from collections.abc import Iterable

from sqlalchemy import bindparam, select, update

from gateway.db.tables.messages import outbox
from gateway.db.transaction import Transaction

UNDER_WAY = select(*outbox.c["message_id", "chat_id", "started_at"]).where(
    outbox.c.account_id == bindparam("account_id"), outbox.c.started_at.is_not(None)
)

_queue = outbox.alias("queue")
# One index look-up for each chat, however long its queue.
_HEAD = (
    select(_queue.c.position)
    .where(_queue.c.account_id == bindparam("account"), _queue.c.chat_id == bindparam("chat"))
    .order_by(_queue.c.position)
    .limit(1)
)
_MAKE_DUE = (
    update(outbox)
    .where(outbox.c.position == _HEAD.scalar_subquery(), outbox.c.due_at.is_(None))
    .values(due_at=bindparam("now"))
)


def release_heads(tx: Transaction, account_id: str, chat_ids: Iterable[str]) -> None:
    """Makes the head of each chat's queue due, unless one of that chat is under way."""
    busy = {entry.chat_id for entry in tx.all(UNDER_WAY, {"account_id": account_id})}
    ours = {"account": account_id, "now": tx.steady}
    tx.each(_MAKE_DUE, [ours | {"chat": chat_id} for chat_id in set(chat_ids) - busy])


def merge_queues(tx: Transaction, account_id: str, chat_id: str) -> None:
    """Two chats have become this one, and each may have had a head of its queue."""
    in_chat = update(outbox).filter_by(account_id=account_id, chat_id=chat_id)
    tx.execute(in_chat.where(outbox.c.due_at.is_not(None)).values(due_at=None))
    release_heads(tx, account_id, [chat_id])
