"""Accepts a message to send: checked, stored and queued before the answer."""

import hashlib
from typing import Annotated

import msgspec
from msgspec import Meta
from sqlalchemy import select

from gateway import addresses, clock
from gateway.accounts.finders import find_account
from gateway.ai.triggers import person_sent
from gateway.auth.caller import Caller
from gateway.connectors.base import Provider
from gateway.connectors.providers import PROVIDERS
from gateway.db.transaction import Record, Transaction
from gateway.errors import Conflict, Detail, Invalid, Unsupported
from gateway.inputs import Input, recipient
from gateway.messages import outbox
from gateway.messages.content import (
    ContactCard,
    Content,
    Interactive,
    Location,
    MessageType,
    Poll,
    Reaction,
    Template,
)
from gateway.messages.history import load_message
from gateway.messages.identities import current_id
from gateway.messages.model import Message, Origin
from gateway.messages.tables import idempotency_keys

# A message of one of these types has its content in the field of that name.
_PARTS = ("location", "contacts", "interactive", "poll", "reaction", "template")


class NewMessage(Input):
    to: Annotated[str, Meta(description="A phone number as people type it, or a chat id.")]
    type: MessageType = "text"
    body: str | None = None
    reply_to: Annotated[str, Meta(description="A message_id or a wa_message_id.")] | None = None
    location: Location | None = None
    contacts: list[ContactCard] | None = None
    interactive: Interactive | None = None
    poll: Poll | None = None
    reaction: Reaction | None = None
    template: Template | None = None
    expires_in_seconds: Annotated[int, Meta(ge=1, le=30 * 86_400)] | None = None


def accept_message(
    tx: Transaction,
    caller: Caller,
    account_id: str,
    new: NewMessage,
    origin: Origin = "api",
    idempotency_key: str | None = None,
) -> Message:
    account = find_account(tx, caller, account_id)
    if idempotency_key is None:
        return _queue(tx, account, new, origin)
    key = {"account_id": account_id, "key": idempotency_key}
    digest = hashlib.sha256(msgspec.json.encode(new, order="sorted")).digest()
    if earlier := tx.first(select(idempotency_keys).filter_by(**key)):
        if earlier.request_digest != digest:
            raise Conflict(
                "IDEMPOTENCY_KEY_REUSED",
                "This Idempotency-Key was used with another body. Use a new key for each message.",
            )
        return msgspec.convert(earlier.answer, Message)
    message = _queue(tx, account, new, origin)
    answered = {"request_digest": digest, "answer": message, "created_at": tx.now}
    tx.insert(idempotency_keys, [key | answered])
    return message


def _queue(tx: Transaction, account: Record, new: NewMessage, origin: Origin) -> Message:
    provider = PROVIDERS[account.provider]
    chat_id = current_id(tx, account.id, recipient(new.to, "to"))
    if addresses.split(chat_id)[1] not in provider.reaches:
        raise Invalid.field("to", f"A {provider.name} account cannot write to this kind of id.")
    content = _content(provider, new)
    target_id, field = new.reply_to, "reply_to"
    if content.reaction:
        target_id = content.reaction.message_id or content.reaction.wa_message_id or new.reply_to
        field = "reaction.message_id"
    target = load_message(tx, account.id, target_id) if target_id else None
    if (target_id or content.reaction) and not target:
        raise Invalid.field(field, "Give the message_id of one of this account's messages.")
    if content.reaction and target:
        content.body = content.reaction.emoji
        content.reaction = Reaction(
            emoji=content.body, message_id=target.id, wa_message_id=target.wa_message_id
        )
    if origin == "dashboard":
        person_sent(tx, account, chat_id, content.type)
    lifetime = new.expires_in_seconds and new.expires_in_seconds * clock.SECOND
    return outbox.enqueue(
        tx, account, chat_id, content, origin, target.id if target else None, lifetime
    )


def _content(provider: Provider, new: NewMessage) -> Content:
    if new.type not in provider.sends:
        advice = f"A {provider.name} account sends: {', '.join(sorted(provider.sends))}."
        raise Unsupported(f"{new.type} cannot be sent. {advice}", [Detail("type", advice)])
    parts = {name: getattr(new, name) for name in _PARTS}
    for name, part in parts.items():
        if name == new.type and not part:
            raise Invalid.field(name, f"A message of type {name} needs this field.")
        if name != new.type and part is not None:
            raise Invalid.field(name, f'Set "type": "{name}", or leave this field out.')
    if new.type == "text" and not (new.body or "").strip():
        raise Invalid.field("body", "Give the text to send.")
    if len(new.body or "") > provider.max_text:
        raise Invalid.field("body", f"At most {provider.max_text} characters. Split the text.")
    content = Content(type=new.type, body=new.body, **parts)
    provider.check(content)
    return content
