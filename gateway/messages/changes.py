"""Edits and deletions of stored messages."""

from typing import Any

from sqlalchemy import update

from gateway.addresses import chat_type_of
from gateway.connectors.updates import MessageDeleted, MessageEdited, MessageSeen
from gateway.db.transaction import Record, Transaction
from gateway.events.log import NewEvent, emit
from gateway.media.store import detach
from gateway.messages.aliases import current_id
from gateway.messages.content import Content
from gateway.messages.history import load_message
from gateway.messages.identities import identify
from gateway.messages.incoming import store_messages
from gateway.messages.model import MessageRow, media_of, message_view
from gateway.messages.search import reindex
from gateway.messages.tables import messages


def edit(tx: Transaction, row: MessageRow, body: str | None, at: int) -> None:
    """A repeat, and an edit older than the last, change nothing."""
    is_repeat = row["edited_at"] and row["body"] == body
    if not (is_repeat or row["deleted_at"]) and at >= (row["edited_at"] or 0):
        _save(tx, "message.edited", row, {"body": body, "edited_at": at})


def delete(tx: Transaction, row: MessageRow, at: int) -> None:
    """The row stays, without its content, so that the message is not taken in again."""
    if row["deleted_at"]:
        return
    if file := media_of(row):
        detach(tx, row["id"], file.id)
    _save(tx, "message.deleted", row, {"body": None, "extras": None, "deleted_at": at})


def take_edit(tx: Transaction, account: Record, change: MessageEdited) -> None:
    row = _changed_message(tx, account, change, Content(type="text"))
    if row and _is_author(tx, account, change, row):
        edit(tx, row, change.body, change.at)


def take_deletion(tx: Transaction, account: Record, deletion: MessageDeleted) -> None:
    row = _changed_message(tx, account, deletion, Content(type="unsupported"))
    # A group's admins may delete others' messages.
    if row and (chat_type_of(row["chat_id"]) == "group" or _is_author(tx, account, deletion, row)):
        delete(tx, row, deletion.at)


def _changed_message(
    tx: Transaction, account: Record, change: MessageEdited | MessageDeleted, stand_in: Content
) -> MessageRow | None:
    """A message from before the account was linked gets a stand-in. None for another chat's."""
    original = MessageSeen(
        wa_message_id=change.wa_message_id,
        chat=change.chat,
        sender=change.sender,
        sent_at=change.at,
        content=stand_in,
        from_me=change.sender is None,
        history=True,
    )
    store_messages(tx, account, [original])
    chat_id = identify(tx, account.id, [change.chat])[change.chat.id]
    row = load_message(tx, account.id, change.wa_message_id)
    return row._asdict() if row and row.chat_id == chat_id else None


def _is_author(
    tx: Transaction, account: Record, change: MessageEdited | MessageDeleted, row: MessageRow
) -> bool:
    """Anyone can send an edit that names any message; phones check who did, and so do we."""
    if change.sender is None or row["direction"] == "outgoing":
        return change.sender is None and row["direction"] == "outgoing"
    sender, author = (
        current_id(tx, account.id, each) for each in (change.sender.id, row["from_id"])
    )
    return sender == author


def _save(tx: Transaction, event: str, row: MessageRow, values: dict[str, Any]) -> None:
    tx.execute(update(messages).where(messages.c.id == row["id"]).values(values))
    reindex(tx, row | values)
    emit(tx, [NewEvent(event, row["account_id"], message_view(tx, row | values), row["chat_id"])])
