"""Reads stored messages and chats."""

from sqlalchemy import func, select, tuple_

from gateway.accounts.finders import find_account
from gateway.auth.caller import Caller
from gateway.db.pages import Page, PageRequest, bad_cursor, page_of, paginate
from gateway.db.transaction import Record, Transaction
from gateway.errors import NotFound
from gateway.ids import is_id
from gateway.inputs import recipient
from gateway.messages.identities import current_id
from gateway.messages.model import Chat, Message, chat_view, message_view
from gateway.messages.tables import chats, messages


def load_message(tx: Transaction, account_id: str, any_id: str) -> Record | None:
    """By the gateway's id or by WhatsApp's."""
    ours = select(messages).where(messages.c.account_id == account_id)
    by_id = tx.first(ours.where(messages.c.id == any_id)) if is_id("msg", any_id) else None
    return by_id or tx.first(ours.where(messages.c.wa_message_id == any_id))


def find_message(tx: Transaction, caller: Caller, account_id: str, any_id: str) -> Record:
    find_account(tx, caller, account_id)
    if not (message := load_message(tx, account_id, any_id)):
        raise NotFound("message")
    return message


def get_message(tx: Transaction, caller: Caller, account_id: str, any_id: str) -> Message:
    return message_view(find_message(tx, caller, account_id, any_id)._asdict())


def list_messages(
    tx: Transaction, caller: Caller, account_id: str, page: PageRequest, chat_id: str | None = None
) -> Page[Message]:
    find_account(tx, caller, account_id)
    query = select(messages).where(messages.c.account_id == account_id)
    if chat_id:
        chat_id = current_id(tx, account_id, recipient(chat_id, "chat_id"))
        query = query.where(messages.c.chat_id == chat_id)
    return paginate(tx, query, messages.c.id, "msg", page, lambda row: message_view(row._asdict()))


def find_chat(tx: Transaction, caller: Caller, account_id: str, chat_id: str) -> Record:
    """By any id that the chat has had, or by a phone number."""
    find_account(tx, caller, account_id)
    chat_id = current_id(tx, account_id, recipient(chat_id, "chat_id"))
    if not (chat := tx.first(select(chats).filter_by(account_id=account_id, id=chat_id))):
        raise NotFound("chat")
    return chat


def get_chat(tx: Transaction, caller: Caller, account_id: str, chat_id: str) -> Chat:
    return chat_view(find_chat(tx, caller, account_id, chat_id)._asdict())


def list_chats(tx: Transaction, caller: Caller, account_id: str, page: PageRequest) -> Page[Chat]:
    """The most recently active first."""
    find_account(tx, caller, account_id)
    active_at = func.coalesce(chats.c.last_message_at, chats.c.created_at)
    query = select(chats).where(chats.c.account_id == account_id)
    if page.cursor:
        cursor = current_id(tx, account_id, page.cursor)
        last = tx.scalar(select(active_at).filter_by(account_id=account_id, id=cursor))
        if last is None:
            raise bad_cursor()
        query = query.where(tuple_(active_at, chats.c.id) < (last, cursor))
    rows = tx.all(query.order_by(active_at.desc(), chats.c.id.desc()).limit(page.limit + 1))
    return page_of(rows, page, lambda row: chat_view(row._asdict()))
