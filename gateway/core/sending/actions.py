"""Edits, deletions, read marks and typing. These go to the provider at once, past the queue."""

from functools import partial
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import update

from gateway.base import clock
from gateway.base.errors import Conflict
from gateway.base.inputs import Input
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.dispatcher import require_connected
from gateway.core.accounts.queries import find_account
from gateway.core.messages import unread
from gateway.core.messages.queries import find_chat, find_chat_id, find_message, get_message
from gateway.core.messages.rows import content_of
from gateway.core.receiving import edits
from gateway.core.runtime import Runtime
from gateway.core.sending import queue
from gateway.core.sending.commands import message_ref, recent_incoming, typing_command
from gateway.core.sending.validation import check_text
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of
from gateway.model.caller import Caller
from gateway.model.commands import Delete, Edit, MarkRead, ShowTyping
from gateway.model.content import CAPTIONED_TYPES, Failure
from gateway.model.messages import Message

# WhatsApp takes a later edit or deletion without complaint, and phones then ignore it.
EDIT_WINDOW, DELETE_WINDOW = 15 * clock.MINUTE, 60 * clock.HOUR
_CANCELLED = Failure(code="cancelled", title="It was deleted before it was sent.")
_not_editable = partial(Conflict, "MESSAGE_NOT_EDITABLE")
_not_deletable = partial(Conflict, "MESSAGE_NOT_DELETABLE")


class MessageChanges(Input):
    body: str


class Typing(Struct, frozen=True, forbid_unknown_fields=True):
    state: Literal["typing", "recording", "paused"] = "typing"


async def edit_message(
    runtime: Runtime, caller: Caller, account_id: str, any_id: str, new: MessageChanges
) -> Message:
    def command(tx: Transaction) -> Edit:
        account = find_account(tx, caller, account_id)
        require_connected(account, Edit)
        message = find_message(tx, caller, account_id, any_id)
        if message.direction != "outgoing" or message.deleted_at:
            raise _not_editable("Only the account's own messages can be edited, until deleted.")
        if message.type != "text" and message.type not in CAPTIONED_TYPES:
            raise _not_editable("Only a text or a caption can be edited.")
        _require_sent(message)
        if _age(tx, message) > EDIT_WINDOW:
            raise _not_editable("WhatsApp allows edits for 15 minutes. Send a new message.")
        content = content_of(message._asdict() | {"body": new.body})
        check_text(PROVIDERS[account.provider], content)
        return Edit(chat_id=message.chat_id, target=message_ref(message), content=content)

    def record(tx: Transaction) -> Message:
        row = find_message(tx, caller, account_id, any_id)._asdict()
        edits.edit(tx, row, new.body, max(tx.now, row["edited_at"] or 0))
        return get_message(tx, caller, account_id, any_id)

    await runtime.dispatcher.perform(account_id, await runtime.db.read(command))
    return await runtime.db.write(record)


async def delete_message(runtime: Runtime, caller: Caller, account_id: str, any_id: str) -> None:
    """Safe to repeat."""

    def record(tx: Transaction) -> None:
        edits.delete(tx, find_message(tx, caller, account_id, any_id)._asdict(), tx.now)

    def command(tx: Transaction) -> Delete | None:
        message = find_message(tx, caller, account_id, any_id)
        never_left = message.status == "failed" or queue.withdraw(tx, [message.id], _CANCELLED)
        if never_left or message.deleted_at:
            record(tx)
            return None
        require_connected(find_account(tx, caller, account_id), Delete)
        if message.direction == "incoming" and chat_type_of(message.chat_id) != "group":
            raise _not_deletable("Someone else's message can be deleted only by a group's admin.")
        _require_sent(message)
        if _age(tx, message) > DELETE_WINDOW:
            raise _not_deletable("WhatsApp allows deleting for everyone for about two days.")
        return Delete(chat_id=message.chat_id, target=message_ref(message))

    if delete := await runtime.db.write(command):
        await runtime.dispatcher.perform(account_id, delete)
        await runtime.db.write(record)


async def mark_message_read(runtime: Runtime, caller: Caller, account_id: str, any_id: str) -> None:
    message = await runtime.db.read(find_message, caller, account_id, any_id)
    await mark_chat_read(runtime, caller, account_id, message.chat_id, up_to=message.id)


async def mark_chat_read(
    runtime: Runtime, caller: Caller, account_id: str, chat_id: str, up_to: str | None = None
) -> None:
    """The incoming messages get the status `read`, with no event. `up_to` is a message_id.

    The unread count is cleared first, and stays so if the provider cannot be told.
    """

    def clear_count(tx: Transaction) -> None:
        unread.clear(tx, account_id, find_chat(tx, caller, account_id, chat_id).id, up_to)

    def find_unread(tx: Transaction) -> list[Record]:
        require_connected(find_account(tx, caller, account_id), MarkRead)
        chat = find_chat(tx, caller, account_id, chat_id)
        recent = recent_incoming(tx, account_id, chat.id, up_to)
        return [message for message in recent if message.status != "read"]

    await runtime.db.write(clear_count)
    if found := await runtime.db.read(find_unread):
        command = MarkRead(chat_id=found[0].chat_id, messages=list(map(message_ref, found)))
        await runtime.dispatcher.perform(account_id, command)
        these = update(messages).where(messages.c.id.in_([message.id for message in found]))
        await runtime.db.write(Transaction.execute, these.values(status="read"))


async def show_typing(
    runtime: Runtime, caller: Caller, account_id: str, chat_id: str, typing: Typing
) -> None:
    def command(tx: Transaction) -> ShowTyping:
        require_connected(find_account(tx, caller, account_id), ShowTyping)
        today = find_chat_id(tx, caller, account_id, chat_id)
        return replace(typing_command(tx, account_id, today), state=typing.state)

    await runtime.dispatcher.perform(account_id, await runtime.db.read(command))


def _age(tx: Transaction, message: Record) -> int:
    return int(tx.now - (message.sent_at or message.created_at))


def _require_sent(message: Record) -> None:
    if message.wa_message_id is None:
        advice = "Wait for message.sent." if message.status == "queued" else "Send a new one."
        if message.status == "scheduled":
            advice = "Delete it, and schedule a new one."
        raise Conflict(
            "MESSAGE_NOT_SENT", f"The message is {message.status} and has no WhatsApp id. {advice}"
        )
