"""Reads stored messages and chats."""

import re
from collections.abc import Iterable
from itertools import takewhile

from sqlalchemy import ColumnElement, bindparam, func, or_, select, tuple_

from gateway.base.errors import NotFound
from gateway.base.ids import is_id
from gateway.core.accounts.queries import find_account
from gateway.core.messages import chat_merges, search
from gateway.core.messages.aliases import current_id, current_ids
from gateway.core.messages.recipients import recipients_of
from gateway.core.messages.rows import chat_view, message_view
from gateway.core.messages.search_words import folded
from gateway.db.database import Database
from gateway.db.pages import Page, PageRequest, bad_cursor, page_of, paginate
from gateway.db.tables.messages import OF_ACCOUNT, chats, messages, outbox
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.addresses import PHONE, other_spellings, spellings
from gateway.model.caller import Caller
from gateway.model.messages import Chat, Message

_ANSWERED_AT_MOST = 5
_NUMBER = re.compile(r"[0-9+()\s.-]+")
_BY_WA_IDS = select(messages.c.wa_message_id, messages.c.id).where(
    OF_ACCOUNT, messages.c.wa_message_id.in_(KEYS)
)
_BY_ID = select(messages).where(OF_ACCOUNT, messages.c.id == bindparam("id"))
_BY_WA_ID = select(messages).where(OF_ACCOUNT, messages.c.wa_message_id == bindparam("id"))
_of_chat = messages.alias("of_chat")
_LAST_ID = (
    select(_of_chat.c.id)
    .where(_of_chat.c.account_id == chats.c.account_id, _of_chat.c.chat_id == chats.c.id)
    .where(_of_chat.c.status != "scheduled")
    .order_by(_of_chat.c.id.desc())
    .limit(1)
    .scalar_subquery()
)
_LAST_MESSAGES = select(messages).where(
    messages.c.id.in_(
        select(_LAST_ID).where(chats.c.account_id == bindparam("account_id"), chats.c.id.in_(KEYS))
    )
)


def known_messages(
    tx: Transaction, account_id: str, wa_message_ids: Iterable[str | None]
) -> dict[str, str]:
    """The gateway's ids for those WhatsApp ids that it has stored."""
    rows = tx.among(_BY_WA_IDS, set(filter(None, wa_message_ids)), account_id=account_id)
    return {row.wa_message_id: row.id for row in rows}


def load_message(tx: Transaction, account_id: str, any_id: str) -> Record | None:
    """By the gateway's id or by WhatsApp's."""
    wanted = {"account_id": account_id, "id": any_id}
    by_id = tx.first(_BY_ID, wanted) if is_id("msg", any_id) else None
    return by_id or tx.first(_BY_WA_ID, wanted)


def find_message(tx: Transaction, caller: Caller, account_id: str, any_id: str) -> Record:
    find_account(tx, caller, account_id)
    if not (message := load_message(tx, account_id, any_id)):
        raise NotFound("message")
    return message


def get_message(tx: Transaction, caller: Caller, account_id: str, any_id: str) -> Message:
    return message_view(tx, find_message(tx, caller, account_id, any_id)._asdict())


def list_messages(
    tx: Transaction,
    /,
    caller: Caller,
    account_id: str,
    page: PageRequest,
    chat_id: str | None = None,
    words: str | None = None,
    **equal: str | None,
) -> Page[Message]:
    """`equal` holds values of columns, and None for any.

    With `words`, the newest messages may be missed: `search_messages` finds those too.
    """
    find_account(tx, caller, account_id)
    query = select(messages).where(messages.c.account_id == account_id)
    query = query.filter_by(**{name: value for name, value in equal.items() if value})
    if equal.get("status") == "scheduled":  # Spares a walk through all the account's messages.
        waiting = select(outbox.c.message_id).filter_by(account_id=account_id)
        query = query.where(messages.c.id.in_(waiting.where(outbox.c.send_at.is_not(None))))
    if chat_id:
        typed = recipients_of(tx, caller, account_id).chat(chat_id, "chat_id")
        today = set(current_ids(tx, account_id, spellings(typed)).values())
        query = query.where(or_(*(chat_merges.in_chat(tx, account_id, each) for each in today)))
    if words:
        query = query.where(search.matches(tx, words))
    return paginate(
        tx, query, messages.c.id, "msg", page, lambda row: message_view(tx, row._asdict())
    )


async def search_messages(
    db: Database,
    caller: Caller,
    account_id: str,
    page: PageRequest,
    chat_id: str | None = None,
    words: str | None = None,
    **equal: str | None,
) -> Page[Message]:
    if words := (words or "").strip():
        await search.update_index(db)
    return await db.read(list_messages, caller, account_id, page, chat_id, words, **equal)


def find_chat_id(tx: Transaction, caller: Caller, account_id: str, typed: str) -> str:
    """Today's id, from a phone number or any id that the chat has had. It need not exist yet."""
    return current_id(tx, account_id, recipients_of(tx, caller, account_id).chat(typed, "chat_id"))


def find_chat(tx: Transaction, caller: Caller, account_id: str, chat_id: str) -> Record:
    """By any id that the chat has had, or by a phone number."""
    chat_id = find_chat_id(tx, caller, account_id, chat_id)
    if not (chat := tx.first(select(chats).filter_by(account_id=account_id, id=chat_id))):
        raise NotFound("chat")
    return chat


def get_chat(tx: Transaction, caller: Caller, account_id: str, chat_id: str) -> Chat:
    chat = chat_view(find_chat(tx, caller, account_id, chat_id)._asdict())
    add_last_messages(tx, account_id, [chat])
    return chat


def list_chats(
    tx: Transaction, caller: Caller, account_id: str, page: PageRequest, name: str | None = None
) -> Page[Chat]:
    """The most recently active first. `name` is a part of the chat's name or phone number."""
    find_account(tx, caller, account_id)
    active_at = func.coalesce(chats.c.last_message_at, chats.c.created_at)
    query = select(chats).where(chats.c.account_id == account_id)
    if name := (name or "").strip():
        query = query.where(is_called(name))
    if page.cursor:
        cursor = current_id(tx, account_id, page.cursor)
        last = tx.scalar(select(active_at).filter_by(account_id=account_id, id=cursor))
        if last is None:
            raise bad_cursor()
        query = query.where(tuple_(active_at, chats.c.id) < (last, cursor))
    rows = tx.all(query.order_by(active_at.desc(), chats.c.id.desc()).limit(page.limit + 1))
    found = page_of(rows, page, lambda row: chat_view(row._asdict()))
    add_last_messages(tx, account_id, found.data)
    return found


def is_called(part: str) -> ColumnElement[bool]:
    """A condition on `chats`: the name or the phone number holds this."""
    conditions = [chats.c.search_name.contains(folded(part) or part, autoescape=True)]
    if _NUMBER.fullmatch(part) and (digits := re.sub("[^0-9]", "", part).lstrip("0")):
        conditions.append(chats.c.id.like(f"%{digits}%@{PHONE}"))
        if others := other_spellings(digits):
            conditions.append(chats.c.id.in_(others))
    return or_(*conditions)


def add_last_messages(tx: Transaction, account_id: str, shown: list[Chat]) -> None:
    """Looked up when read, so that taking a message in need not keep a preview up to date."""
    by_id = {chat.chat_id: chat for chat in shown}
    for row in tx.among(_LAST_MESSAGES, by_id, account_id=account_id):
        by_id[row.chat_id].last_message = message_view(tx, row._asdict())


def broadcasts_before(tx: Transaction, account_id: str, chat_id: str, message_id: str) -> list[str]:
    """The ids of the broadcast messages that an incoming message may answer, oldest first."""
    earlier = select(*messages.c["id", "direction", "status", "broadcast_id"]).where(
        chat_merges.in_chat(tx, account_id, chat_id), messages.c.id < message_id
    )
    latest = tx.all(earlier.order_by(messages.c.id.desc()).limit(_ANSWERED_AT_MOST))
    ours = takewhile(lambda row: row.direction == "outgoing", latest)
    return [r.id for r in ours if r.broadcast_id and r.status not in ("queued", "failed")][::-1]
