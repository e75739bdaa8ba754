"""Edits and deletions, which may come before the message that they change."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from sqlalchemy import update

from gateway.base.ids import id_at
from gateway.core.events.log import NewEvent, emit
from gateway.core.media.store import detach
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import media_of, message_view, new_row
from gateway.core.messages.search import reindex
from gateway.core.messages.tombstones import with_tombstones
from gateway.core.receiving import held_updates
from gateway.core.receiving.notices import first_time, forget
from gateway.core.receiving.placeholders import CLAIMED, same_author, same_chat
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of
from gateway.model.content import Content
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageDeleted, MessageEdited, TemplateFilled, part_id

Change = MessageEdited | MessageDeleted


def edit(tx: Transaction, row: MessageRow, body: str | None, at: int, quiet: bool = False) -> None:
    """The latest edit stands. One that changes no text has no event."""
    if at < (row["edited_at"] or 0):
        return
    if row["deleted_at"] or (row["edited_at"] and row["body"] == body):
        _store(tx, row, {"edited_at": at})
    else:
        _announce(tx, "message.edited", row, {"body": body, "edited_at": at}, quiet)


def delete(tx: Transaction, row: MessageRow, at: int, quiet: bool = False) -> None:
    """The row stays, without its content, so that the message is not taken in again."""
    if row["deleted_at"]:
        _store(tx, row, {"deleted_at": min(at, row["deleted_at"])})
        return
    if file := media_of(row):
        detach(tx, row["id"], file.id)
    _announce(tx, "message.deleted", row, {"body": None, "extras": None, "deleted_at": at}, quiet)


def fill_template(tx: Transaction, account_id: str, filled: TemplateFilled) -> None:
    blank = update(messages).filter_by(account_id=account_id, id=filled.message_id)
    blank = blank.filter_by(body=None, deleted_at=None)
    for row in tx.all(blank.values(body=filled.body).returning(messages)):
        reindex(tx, row._asdict())


def take_edit(tx: Transaction, account: Record, change: MessageEdited) -> None:
    row = _changed_message(tx, account, change)
    # Two edits may have the same time. A repeat of the first must not undo the second.
    kind = "past edit" if change.history else "edit"
    if row and first_time(tx, account.id, kind, change.wa_message_id, change.body, change.at):
        _tell_if_untold(tx, "message.edited", row, change, change.body)
        edit(tx, row, change.body, change.at, change.history)


def take_deletion(tx: Transaction, account: Record, deletion: MessageDeleted) -> None:
    if row := _changed_message(tx, account, deletion):
        _tell_if_untold(tx, "message.deleted", row, deletion, None)
        delete(tx, row, deletion.at, deletion.history)
        for part in _parts(tx, row) if deletion.with_parts else ():
            delete(tx, part, deletion.at, deletion.history)


def _parts(tx: Transaction, row: MessageRow) -> Iterator[MessageRow]:
    for number in count(1):
        if not (part := load_message(tx, row["account_id"], part_id(row["wa_message_id"], number))):
            return
        yield part._asdict()


def _changed_message(tx: Transaction, account: Record, change: Change) -> MessageRow | None:
    """None unless its sender may change it.

    Anyone can send an edit that names any message; phones check who did, and so do we.
    """
    ids = identify(tx, account.id, [change.chat, change.sender])
    chat_id, sender_id = ids[change.chat.id], ids[change.sender.id] if change.sender else None
    if not (stored := load_message(tx, account.id, change.wa_message_id)):
        return _placeholder(tx, account, change, chat_id, sender_id)
    row = stored._asdict()
    # A group's admins may delete others' messages.
    anyone_may = isinstance(change, MessageDeleted) and chat_type_of(chat_id) == "group"
    if same_chat(tx, row, chat_id) and (anyone_may or same_author(tx, row, sender_id)):
        return row
    if row["placeholder"] in CLAIMED:  # Only the message itself can tell who its author is.
        held_updates.hold_for_message(tx, account.id, [change])
    return None


def _placeholder(
    tx: Transaction, account: Record, change: Change, chat_id: str, sender_id: str | None
) -> MessageRow | None:
    """The message may be on its way, or be from before the account was linked."""
    if with_tombstones(tx, account.id, [change.wa_message_id]):
        return None
    row = new_row(
        account,
        id_at("msg", min(change.at, tx.steady)),
        chat_id,
        Content(type="text" if isinstance(change, MessageEdited) else "unsupported"),
        tx.now,
        wa_message_id=change.wa_message_id,
        sent_at=change.at,
        placeholder="change",
    )
    if change.sender:
        name = change.sender.name
        row.update(direction="incoming", status="delivered", from_id=sender_id, from_name=name)
    else:
        row.update(status="sent", origin="phone")
    tx.insert(messages, [row])
    # The name gets the time 0, so that the name on any real message replaces it.
    upsert_chats(tx, account.id, [ChatChange(chat_id, change.chat.name, None, change.history, 0)])
    stored = load_message(tx, account.id, row["id"])
    return stored._asdict() if stored else None


def _store(tx: Transaction, row: MessageRow, values: dict[str, Any]) -> None:
    tx.execute(update(messages).where(messages.c.id == row["id"]).values(values))


def _announce(
    tx: Transaction, event: str, row: MessageRow, values: dict[str, Any], quiet: bool
) -> None:
    _store(tx, row, values)
    reindex(tx, row | values)
    if quiet:
        first_time(tx, row["account_id"], "untold", event, row["id"], values["body"])
    else:
        _emit(tx, event, row | values)


def _tell_if_untold(
    tx: Transaction, event: str, row: MessageRow, change: Change, body: str | None
) -> None:
    """A live change has its event even if history has made that change already."""
    if not change.history and forget(tx, row["account_id"], "untold", event, row["id"], body):
        _emit(tx, event, row)


def _emit(tx: Transaction, event: str, row: MessageRow) -> None:
    emit(tx, [NewEvent(event, row["account_id"], message_view(tx, row), row["chat_id"])])
