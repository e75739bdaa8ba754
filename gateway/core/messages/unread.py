"""Counts what nobody has read. A chat holds the count, and the id of the first such message.

New messages are counted in `upsert_chats`, which writes the chat's row anyway.
"""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, false, func, or_, select, tuple_, update

from gateway.base.ids import first_id_at
from gateway.core.messages.chat_merges import in_chat
from gateway.core.messages.rows import FROM_HISTORY, IS_LIVE, NOTHING_UNREAD
from gateway.db.tables.messages import OF_ACCOUNT, chats, messages
from gateway.db.transaction import KEYS, Transaction
from gateway.model.messages import MessageRow

_NOT_COUNTED = ("reaction", "system")
_COUNTS = (messages.c.direction == "incoming") & messages.c.type.not_in(_NOT_COUNTED)
_BY_A_PERSON = messages.c.origin.in_(("phone", "dashboard", "chatwoot"))
_NAMED = select(messages.c.chat_id, messages.c.id).where(
    OF_ACCOUNT, messages.c.wa_message_id.in_(KEYS), messages.c.direction == "incoming"
)


def counts(row: MessageRow) -> bool:
    return row["direction"] == "incoming" and row["type"] not in _NOT_COUNTED


def clear(tx: Transaction, account_id: str, chat_id: str, up_to: str | None = None) -> None:
    """Messages after the one with the id `up_to` stay unread."""
    _keep_only(tx, account_id, chat_id, messages.c.id > up_to if up_to else None)


def clear_before(tx: Transaction, answer: MessageRow) -> None:
    """An answer from the phone may be heard of late. What was sent after it stays unread."""
    later = tuple_(messages.c.sent_at, messages.c.id) > (answer["sent_at"] or 0, answer["id"])
    _keep_only(tx, answer["account_id"], answer["chat_id"], later)


def read_elsewhere(tx: Transaction, account_id: str, wa_message_ids: Sequence[str]) -> None:
    """Whoever has read a message has seen those before it."""
    found = tx.among(_NAMED, wa_message_ids, account_id=account_id)
    for chat_id, latest in dict(sorted(map(tuple, found))).items():
        clear(tx, account_id, chat_id, latest)


def take_count(
    tx: Transaction, account_id: str, chat_id: str, count: int, ids: Sequence[str], at: int
) -> None:
    """The phone had `count` unread messages up to the time `at`, among them those with `ids`."""
    this = {"account_id": account_id, "id": chat_id}
    chat = tx.all(select(chats.c.unread_count, chats.c.first_unread_id).filter_by(**this))[0]
    stored = [row.id for row in tx.among(_NAMED, ids, account_id=account_id)]
    first = min(stored, default=first_id_at("msg", min(at, tx.steady)))
    later = select(func.count()).where(in_chat(tx, account_id, chat_id), messages.c.id >= first)
    is_live = IS_LIVE & _COUNTS & messages.c.deleted_at.is_(None)
    is_unread = messages.c.id >= chat.first_unread_id if chat.first_unread_id else false()
    was_read_since = or_(
        IS_LIVE & _BY_A_PERSON & (func.coalesce(messages.c.sent_at, messages.c.created_at) >= at),
        is_live & ~is_unread & (messages.c.sent_at >= at),
        _COUNTS & (messages.c.status == "read") & (messages.c.sent_at >= at),
    )
    if tx.scalar(later.where(was_read_since)):
        return
    count += tx.scalar(later.where(is_live, messages.c.sent_at > at))
    values = {
        "unread_count": max(count, chat.unread_count or 0),
        "first_unread_id": min(first, chat.first_unread_id or first),
    }
    tx.execute(update(chats).filter_by(**this).values(values))


def _keep_only(
    tx: Transaction, account_id: str, chat_id: str, still_unread: ColumnElement[bool] | None
) -> None:
    this = {"account_id": account_id, "id": chat_id}
    chat = tx.first(select(chats.c.unread_count, chats.c.first_unread_id).filter_by(**this))
    if not (chat and chat.first_unread_id):
        return
    values: dict[str, object] = dict(NOTHING_UNREAD)
    if still_unread is not None:
        # History is unread only where the phone said so. Then the first unread message is its own.
        first_kind = tx.scalar(select(messages.c.placeholder).filter_by(id=chat.first_unread_id))
        imported = FROM_HISTORY if first_kind in FROM_HISTORY else ()
        rest = select(func.count(), func.min(messages.c.id)).where(
            in_chat(tx, account_id, chat_id),
            messages.c.id >= chat.first_unread_id,
            _COUNTS,
            IS_LIVE | messages.c.placeholder.in_(imported),
            still_unread,
        )
        amount, first = tx.all(rest)[0]
        if amount:
            values = {"unread_count": min(amount, chat.unread_count), "first_unread_id": first}
    tx.execute(update(chats).filter_by(**this).values(values))
