"""Reads for the people who answer chats: one list over many accounts, and a stretch of a chat."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, func, select, tuple_

from gateway.base import clock
from gateway.base.ids import first_id_at
from gateway.core.messages import chat_merges
from gateway.core.messages.queries import add_last_messages, is_called
from gateway.core.messages.rows import chat_view
from gateway.db.pages import Page, PageRequest, bad_cursor
from gateway.db.tables.accounts import is_of_live_account
from gateway.db.tables.messages import chats, messages
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.messages import Chat

SERVICE_WINDOW = clock.DAY
IS_UNREAD = chats.c.first_unread_id.is_not(None)

_ACTIVE_AT = func.coalesce(chats.c.last_message_at, chats.c.created_at)
_ORDER = (_ACTIVE_AT, chats.c.account_id, chats.c.id)
# How far past a stretch of a chat its reactions and votes are looked for.
_FOLLOWING = 500

ChatKey = tuple[str, str]


class ListedChat(NamedTuple):
    account_id: str
    chat: Chat


class Stretch(NamedTuple):
    # Oldest first.
    rows: list[Record]
    has_earlier: bool
    has_later: bool


def list_chats(
    tx: Transaction,
    caller: Caller,
    account_id: str | None,
    page: PageRequest,
    name: str = "",
    only: ColumnElement[bool] | None = None,
) -> Page[ListedChat]:
    """The most recently active first. Without `account_id`, of all that the caller sees."""
    query = select(chats, _ACTIVE_AT.label("active_at")).where(*_theirs(caller, account_id))
    if name:
        query = query.where(is_called(name))
    if only is not None:
        query = query.where(only)
    if page.cursor:
        # It holds the row's whole place in the order, since a new message moves the row.
        since, *ids = page.cursor.split("~", 2)
        if len(ids) != 2 or not (since.isascii() and since.isdigit() and len(since) < 16):
            raise bad_cursor()
        query = query.where(tuple_(*_ORDER) < (int(since), *ids))
    rows = tx.all(query.order_by(*(each.desc() for each in _ORDER)).limit(page.limit + 1))
    shown = [ListedChat(row.account_id, chat_view(row._asdict())) for row in rows[: page.limit]]
    for owner in {each.account_id for each in shown}:
        add_last_messages(tx, owner, [each.chat for each in shown if each.account_id == owner])
    last = rows[page.limit - 1] if len(rows) > page.limit else None
    return Page(shown, f"{last.active_at}~{last.account_id}~{last.id}" if last else None)


def is_among(keys: Collection[ChatKey]) -> ColumnElement[bool]:
    return tuple_(chats.c.account_id, chats.c.id).in_(list(keys))


def names_of(tx: Transaction, keys: Collection[ChatKey]) -> dict[ChatKey, str | None]:
    rows = tx.all(select(*chats.c["account_id", "id", "name"]).where(is_among(keys)))
    return {(row.account_id, row.id): row.name for row in rows}


def count_unread_chats(tx: Transaction, caller: Caller, account_id: str | None = None) -> int:
    query = select(func.count()).select_from(chats).where(IS_UNREAD, *_theirs(caller, account_id))
    return int(tx.scalar(query))


def read_stretch(
    tx: Transaction, account_id: str, chat_id: str, size: int, before: str = "", around: str = ""
) -> Stretch:
    """The latest messages, those `before` one, or those `around` one."""
    in_chat, later = _in_chat(tx, account_id, chat_id), list[Record]()
    if around:
        before, size = around, size // 2
        from_there = in_chat.where(messages.c.id >= around).order_by(messages.c.id)
        later += tx.all(from_there.limit(size + 1))
    older = in_chat.where(messages.c.id < before) if before else in_chat
    earlier = tx.all(older.order_by(messages.c.id.desc()).limit(size + 1))
    has_later = len(later) > size if around else bool(before)
    return Stretch([*reversed(earlier[:size]), *later[:size]], len(earlier) > size, has_later)


def responses_after(tx: Transaction, account_id: str, chat_id: str, after: str) -> Sequence[Record]:
    """The reactions and votes that follow a message."""
    query = _in_chat(tx, account_id, chat_id).where(messages.c.id > after)
    following = query.order_by(messages.c.id).limit(_FOLLOWING).subquery()
    return tx.all(select(following).where(following.c.type.in_(("reaction", "poll"))))


def window_closes_at(tx: Transaction, account_id: str, chat_id: str) -> int | None:
    """Meta takes any message for 24 hours after the customer's last. None once they are over."""
    since = tx.now - SERVICE_WINDOW
    recent = _in_chat(tx, account_id, chat_id).where(
        messages.c.id >= first_id_at("msg", min(since, tx.steady - SERVICE_WINDOW)),
        messages.c.direction == "incoming",
        messages.c.type != "system",
    )
    last = tx.scalar(recent.with_only_columns(func.max(messages.c.sent_at)))
    return min(last, tx.now) + SERVICE_WINDOW if last and last > since else None


def _in_chat(tx: Transaction, account_id: str, chat_id: str) -> Select[*tuple[Any, ...]]:
    return select(messages).where(chat_merges.in_chat(tx, account_id, chat_id))


def _theirs(caller: Caller, account_id: str | None) -> list[ColumnElement[bool]]:
    chosen = [chats.c.account_id == account_id] if account_id else []
    return [caller.visible(chats.c.account_id), is_of_live_account(chats), *chosen]
