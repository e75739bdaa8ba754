"""Keeps the list of chats up to date."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select

from gateway.base import clock
from gateway.core.events.log import NewEvent, emit
from gateway.core.messages import opt_outs
from gateway.core.messages.rows import NOTHING_UNREAD, chat_view
from gateway.core.messages.search_words import folded
from gateway.db.tables.messages import chats
from gateway.db.transaction import KEYS, Transaction

_COLUMNS = chats.c.keys()
BY_IDS = select(chats).where(chats.c.account_id == bindparam("account_id"), chats.c.id.in_(KEYS))


class ChatChange(NamedTuple):
    chat_id: str
    # None leaves the name as it is.
    name: str | None = None
    message_at: int | None = None
    # From history: no event, and its name replaces only another from history.
    quiet: bool = False
    # When the chat had that name, so that an older name does not replace it. None: now.
    named_at: int | None = None
    # The id of a message that counts as unread.
    unread_id: str | None = None
    # A person answered, so all before is read.
    answered: bool = False
    # The message at `message_at` is the customer's.
    incoming: bool = False


def upsert_chats(
    tx: Transaction, account_id: str, changes: Iterable[ChatChange]
) -> dict[str, dict[str, Any]]:
    """Creates and updates chats, and emits `chat.created` and `chat.updated`. Returns them."""
    changes = list(changes)
    stored = tx.among(BY_IDS, {change.chat_id for change in changes}, account_id=account_id)
    before = {row.id: tuple(row) for row in stored}
    known = {chat_id: dict(zip(_COLUMNS, row, strict=True)) for chat_id, row in before.items()}
    opted_out = opt_outs.among(tx, account_id, {each.chat_id for each in changes} - known.keys())
    events = []
    for change in changes:
        event = None
        if not (chat := known.get(change.chat_id)):
            chat = known[change.chat_id] = dict.fromkeys(_COLUMNS)
            chat.update(account_id=account_id, id=change.chat_id, created_at=tx.now)
            chat["opted_out"] = change.chat_id in opted_out or None
            event = "chat.created"
        if _takes_name(tx, chat, change):
            if change.name != chat["name"]:
                event = event or "chat.updated"
                chat["search_name"] = folded(change.name or "")
            chat["name"] = change.name
            if change.quiet:
                chat["named_at"] = _rank_in_history(change)
            elif change.named_at is not None or (chat["named_at"] or 0) < 0:
                chat["named_at"] = change.named_at
        if change.message_at is not None:
            # A time from a clock that was ahead would keep the chat first in the list.
            latest = min(chat["last_message_at"] or 0, tx.now + clock.MINUTE)
            chat["last_message_at"] = max(change.message_at, latest)
            if change.incoming:
                wrote_at = max(change.message_at, chat["last_incoming_at"] or 0)
                chat["last_incoming_at"] = min(wrote_at, tx.now)
        if change.answered:
            chat |= NOTHING_UNREAD
        if new_id := change.unread_id:
            chat["unread_count"] = (chat["unread_count"] or 0) + 1
            chat["first_unread_id"] = min(chat["first_unread_id"] or new_id, new_id)
        if event and not change.quiet:
            events.append(NewEvent(event, account_id, chat_view(chat), change.chat_id))
    tx.upsert(chats, [chat for key, chat in known.items() if (*chat.values(),) != before.get(key)])
    emit(tx, events)
    return known


def _rank_in_history(change: ChatChange) -> int:
    """Negative, so that any live name outranks it."""
    return (clock.LATEST if change.named_at is None else change.named_at) - clock.LATEST - 1


def _takes_name(tx: Transaction, chat: dict[str, Any], change: ChatChange) -> bool:
    if not (change.name and chat["name"]):
        return bool(change.name)
    since: int = chat["named_at"] or 0
    if change.quiet:
        return _rank_in_history(change) >= since
    # A time far ahead came from a wrong clock, and would keep the name for good.
    return change.named_at is None or change.named_at >= since or since > tx.now + clock.DAY
