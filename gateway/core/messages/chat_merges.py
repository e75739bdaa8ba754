"""Moves a person's messages to their new id, a batch at a time: their chat, and those in groups.

Until the last has moved, the old id's alias is marked, and the chat's list covers both ids.
"""

from sqlalchemy import ColumnElement, bindparam, case, select, text, update

from gateway.db.tables.messages import FROM_GROUP_MEMBER, aliases, messages, outbox
from gateway.db.transaction import Transaction

ACTOR = "move_messages"

_AT_ONCE = 200
_IN_GROUPS = (
    select(messages.c.id)
    .filter_by(account_id=bindparam("account_id"), from_id=bindparam("alias"))
    .where(text(FROM_GROUP_MEMBER))
    .limit(_AT_ONCE)
)


def start(tx: Transaction, account_id: str, alias: str, target: str, *, has_chat: bool) -> None:
    """Queued messages all move now, since the send queue goes by their chat."""
    if has_chat:
        queued = select(outbox.c.message_id).filter_by(account_id=account_id, chat_id=alias)
        tx.execute(update(messages).where(messages.c.id.in_(queued)).values(chat_id=target))
    if (_move if has_chat else _move_in_groups)(tx, account_id, alias, target):
        tx.execute(
            update(aliases).filter_by(account_id=account_id, alias=alias).values(moving=True)
        )
        tx.wake(ACTOR, f"{account_id} {alias}")


def due(tx: Transaction) -> list[tuple[str, int]]:
    marked = select(aliases.c.account_id, aliases.c.alias).where(aliases.c.moving.is_not(None))
    return [(f"{row.account_id} {row.alias}", 0) for row in tx.all(marked.limit(100))]


def move_some(tx: Transaction, key: str) -> bool:
    """Returns whether more may be left."""
    account_id, _, alias = key.partition(" ")
    this = {"account_id": account_id, "alias": alias}
    target = tx.scalar(select(aliases.c.id).filter_by(**this))
    if target and _move(tx, account_id, alias, target):
        return True
    tx.execute(update(aliases).filter_by(**this).values(moving=None))
    return False


def in_chat(tx: Transaction, account_id: str, chat_id: str) -> ColumnElement[bool]:
    """A condition on `messages`. It includes those that are still under an earlier id."""
    earlier = select(aliases.c.alias).filter_by(account_id=account_id, id=chat_id, moving=True)
    ids = [chat_id, *tx.scalars(earlier)]
    return (messages.c.account_id == account_id) & messages.c.chat_id.in_(ids)


def _move(tx: Transaction, account_id: str, alias: str, target: str) -> bool:
    in_old_chat = select(messages.c.id).filter_by(account_id=account_id, chat_id=alias)
    newest = tx.scalars(in_old_chat.order_by(messages.c.id.desc()).limit(_AT_ONCE))
    author = case((messages.c.from_id == alias, target), else_=messages.c.from_id)
    these = update(messages).where(messages.c.id.in_(newest))
    tx.execute(these.values(chat_id=target, from_id=author))
    return len(newest) == _AT_ONCE or _move_in_groups(tx, account_id, alias, target)


def _move_in_groups(tx: Transaction, account_id: str, alias: str, target: str) -> bool:
    if ids := tx.scalars(_IN_GROUPS, {"account_id": account_id, "alias": alias}):
        tx.execute(update(messages).where(messages.c.id.in_(ids)).values(from_id=target))
    return len(ids) == _AT_ONCE
