"""Keeps the list of chats up to date."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select

from gateway.base import clock
from gateway.core.events.log import NewEvent, emit
from gateway.core.messages.rows import chat_view
from gateway.db.tables.messages import chats
from gateway.db.transaction import KEYS, Transaction

_COLUMNS = chats.c.keys()
_BY_IDS = select(chats).where(chats.c.account_id == bindparam("account_id"), chats.c.id.in_(KEYS))


class ChatChange(NamedTuple):
    chat_id: str
    # None leaves the name as it is.
    name: str | None = None
    message_at: int | None = None
    # From history: no event, and a name only where there is none.
    quiet: bool = False
    # When the chat had that name, so that an older name does not replace it. None: now.
    named_at: int | None = None


def upsert_chats(tx: Transaction, account_id: str, visits: Iterable[ChatChange]) -> None:
    """Creates and updates chats, and emits `chat.created` and `chat.updated`."""
    visits = list(visits)
    stored = tx.among(_BY_IDS, {visit.chat_id for visit in visits}, account_id=account_id)
    before = {row.id: tuple(row) for row in stored}
    known = {chat_id: dict(zip(_COLUMNS, row, strict=True)) for chat_id, row in before.items()}
    events = []
    for visit in visits:
        event = None
        if not (chat := known.get(visit.chat_id)):
            chat = known[visit.chat_id] = dict.fromkeys(_COLUMNS)
            chat.update(account_id=account_id, id=visit.chat_id, created_at=tx.now)
            event = "chat.created"
        if _takes_name(tx, chat, visit):
            if visit.name != chat["name"]:
                event = event or "chat.updated"
            chat["name"] = visit.name
            if visit.named_at is not None and not visit.quiet:
                chat["named_at"] = visit.named_at
        if visit.message_at is not None:
            # A time from a clock that was ahead would keep the chat first in the list.
            latest = min(chat["last_message_at"] or 0, tx.now + clock.MINUTE)
            chat["last_message_at"] = max(visit.message_at, latest)
        if event and not visit.quiet:
            events.append(NewEvent(event, account_id, chat_view(chat), visit.chat_id))
    tx.upsert(chats, [chat for key, chat in known.items() if (*chat.values(),) != before.get(key)])
    emit(tx, events)


def _takes_name(tx: Transaction, chat: dict[str, Any], visit: ChatChange) -> bool:
    if not (visit.name and chat["name"]):
        return bool(visit.name)
    if visit.quiet:
        return False
    since: int = chat["named_at"] or 0
    # A time far ahead came from a wrong clock, and would keep the name for good.
    return visit.named_at is None or visit.named_at >= since or since > tx.now + clock.DAY
