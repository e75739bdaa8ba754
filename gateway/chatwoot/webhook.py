"""Takes Chatwoot's webhook. Chatwoot waits 5 s and never retries, so it is only stored here."""

import hmac
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, field

from gateway.base.errors import Conflict, Invalid, Unauthenticated
from gateway.chatwoot import pairs, queue
from gateway.chatwoot.links import ChatwootId, Link, load_link
from gateway.chatwoot.problems import note_call
from gateway.chatwoot.templates import ChosenTemplate
from gateway.connectors.meta.json_fields import fields, items
from gateway.core.messages.aliases import current_id
from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction
from gateway.model import addresses

_EVENTS = ("message_created", "message_updated")


class Attachment(Struct):
    file_type: str = "file"
    data_url: str | None = None
    coordinates_lat: float | None = None
    coordinates_long: float | None = None
    # A place's name, or a contact's number.
    fallback_title: str | None = None


class AgentMessage(Struct, kw_only=True):
    """What a task keeps of a webhook."""

    id: int
    conversation_id: int
    created_at: int | None = None
    source_id: str | None = None
    # Of the conversation.
    opened_at: int | None = None
    contact_id: int | None = None
    content: str = ""
    attachments: list[Attachment] = []
    # A bot's choices or cards.
    items: list[dict[str, Any]] = []
    template: ChosenTemplate | None = None
    in_reply_to: int | None = None
    # False for greetings, surveys, automation rules and bots.
    by_person: bool = False
    # Whether the conversation may be another person's than its contact says.
    is_in_doubt: bool = False
    # For a deletion: whether Chatwoot marked it as failed, because its webhook was lost.
    has_failed: bool = False

    @property
    def remote(self) -> pairs.Remote:
        return pairs.Remote(self.conversation_id, self.id, self.created_at, self.source_id)


class _Event(Struct):
    event: str = ""


class _Party(Struct):
    id: ChatwootId | None = None
    type: str | None = None
    phone_number: str | None = None
    identifier: str | None = None


class _ContactInbox(Struct):
    source_id: str | None = None


class _Parties(Struct):
    sender: _Party = field(default_factory=_Party)


class _Conversation(Struct):
    id: ChatwootId
    inbox_id: int | None = None
    created_at: int | None = None
    contact_inbox: _ContactInbox | None = None
    meta: _Parties = field(default_factory=_Parties)


class _Additional(Struct):
    template_params: ChosenTemplate | None = None


class _Message(_Event, kw_only=True):
    id: ChatwootId
    conversation: _Conversation
    message_type: str | int
    created_at: int | str | None = None
    private: bool | None = None
    source_id: str | None = None
    content: str | None = None
    content_attributes: dict[str, Any] | None = None
    attachments: Annotated[list[Attachment], Meta(max_length=50)] | None = None
    additional_attributes: _Additional | None = None
    sender: _Party | None = None

    @property
    def remote(self) -> pairs.Remote:
        """Raises ValueError. A webhook has the time as text, where the API has Unix seconds."""
        at = self.created_at
        if isinstance(at, str):
            at = int(datetime.fromisoformat(at.replace(" UTC", "Z")).timestamp())
        return pairs.Remote(self.conversation.id, self.id, at, self.source_id)


async def receive(
    runtime: Runtime, account_id: str, secret: str, timestamp: str, signature: str, body: bytes
) -> None:
    link = await runtime.db.read(load_link, account_id)
    if not link or not _equal(secret, link.url_secret(runtime.db.keys)):
        raise Unauthenticated("No account is linked at this address. Link Chatwoot again.")
    if key := link.secrets.signing_secret:
        digest = hmac.digest(key.encode(), f"{timestamp}.".encode() + body, "sha256")
        if not _equal(signature, f"sha256={digest.hex()}"):
            raise Unauthenticated("The signature is wrong. Save the link to read the new secret.")
    await runtime.db.write_unflushed(note_call, account_id)
    try:
        if msgspec.json.decode(body, type=_Event).event not in _EVENTS:
            return
        message = msgspec.json.decode(body, type=_Message, strict=False)
        remote = message.remote
    except (ValueError, RecursionError) as error:
        raise Invalid.field("body", f"This is not a Chatwoot webhook: {error}") from None
    if message.message_type in ("outgoing", "template", 1, 3) and not message.private:
        await runtime.db.write(_store, link, message, remote)


def _equal(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(), expected.encode())


def _store(tx: Transaction, link: Link, message: _Message, remote: pairs.Remote) -> None:
    conversation, attributes = message.conversation, message.content_attributes or {}
    if not load_link(tx, link.account_id) or not (kind := _kind_of(tx, link, message, remote)):
        return
    if conversation.inbox_id not in (None, link.inbox_id):
        # An error makes Chatwoot mark the message as failed.
        raise Conflict("CHATWOOT_INBOX_NOT_LINKED", "The account is linked to another inbox now.")
    quoted, sender = str(attributes.get("in_reply_to")), message.sender or _Party(type="nobody")
    chat_id, is_in_doubt = _chat_id(tx, link, conversation)
    payload = AgentMessage(
        **remote._asdict(),
        opened_at=conversation.created_at,
        contact_id=conversation.meta.sender.id,
        content=message.content or "",
        attachments=message.attachments or [],
        items=[fields(each) for each in items(attributes.get("items"))],
        template=(message.additional_attributes or _Additional()).template_params,
        in_reply_to=int(quoted) if quoted.isdecimal() and len(quoted) < 16 else None,
        by_person=message.message_type in ("outgoing", 1) and sender.type in ("user", None),
        is_in_doubt=is_in_doubt,
    )
    task = queue.NewTask(link.account_id, chat_id, kind, payload, message.id)
    queue.add(tx, queue.TO_WHATSAPP, [task])


def _kind_of(
    tx: Transaction, link: Link, message: _Message, remote: pairs.Remote
) -> queue.Kind | None:
    """All that the gateway posts has a `source_id`, so none of it comes back as a send."""
    attributes = message.content_attributes or {}
    if message.event == "message_created":
        pairs.forget_older(tx, link.account_id, remote)
    known = pairs.of_remote(tx, link.account_id, remote)
    is_new = not (known or message.source_id)
    # Retry clears the attributes. So may a change of status, which the task tells apart.
    may_be_retry = message.event == "message_updated" and not any(attributes.values())
    is_retried_deletion = may_be_retry and pairs.is_replaced(known, message.content)
    if attributes.get("deleted") or is_retried_deletion:
        if is_new:  # Its own webhook may be behind this one, or in the queue.
            pairs.add(tx, link.account_id, remote, "deleted")
        is_due = any(is_retried_deletion or pair.status != "deleted" for pair in known)
        return "delete" if is_due else None
    if message.event == "message_created":
        return "send" if is_new else None
    has_failed = is_new or any(pair.status == "failed" for pair in known)
    return "retry" if may_be_retry and has_failed else None


def _chat_id(tx: Transaction, link: Link, conversation: _Conversation) -> tuple[str, bool]:
    """Empty when the contact has no address, and whether it is in doubt. The agent is told both."""
    known = pairs.owner_of(tx, link.account_id, conversation.id)
    named = _named_chat(tx, link, conversation)
    if not known or known.chat_id == named:
        return named, False
    has_written = pairs.has_incoming(tx, link.account_id, known.chat_id)
    if known.opened_at is not None and known.opened_at == conversation.created_at:
        # An agent may correct a mistyped number. But a person who wrote gets the answer.
        return known.chat_id if has_written or not named else named, False
    pairs.forget_conversation(tx, link.account_id, conversation.id)
    # Without its time, a changed contact looks the same as an id that Chatwoot has used again.
    return named, has_written and None in (known.opened_at, conversation.created_at)


def _named_chat(tx: Transaction, link: Link, conversation: _Conversation) -> str:
    contact = conversation.meta.sender
    source_id = conversation.contact_inbox and conversation.contact_inbox.source_id
    # Digits in the other two fields could be anything, such as a customer's number in a shop.
    ids = [each if each and "@" in each else None for each in (source_id, contact.identifier)]
    for typed in filter(None, (ids[0], contact.phone_number, ids[1])):
        with suppress(ValueError):
            return current_id(tx, link.account_id, addresses.parse_recipient(typed))
    return ""
