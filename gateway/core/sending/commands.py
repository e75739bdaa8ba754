"""Turns stored messages into what a connector is given."""

import msgspec
from msgspec.structs import asdict, replace
from sqlalchemy import select

from gateway.core.media.disk import path_of
from gateway.core.media.links import link_to
from gateway.core.media.store import load_media
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import content_of, media_of
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.commands import LocalMedia, MessageRef, Send, ShowTyping
from gateway.model.failures import refused
from gateway.model.media import MediaRef, Preview

# How far back in a chat a read mark and typing look for incoming messages.
_RECENT_MESSAGES = 200


def message_ref(message: Record) -> MessageRef:
    sender_id = message.from_id if message.direction == "incoming" else None
    return MessageRef(wa_message_id=message.wa_message_id, sender_id=sender_id, body=message.body)


def send_command(tx: Transaction, message: Record) -> Send:
    """Raises ConnectorError for a message that can no longer be sent."""
    content = content_of(message._asdict())
    target = message.reply_to and load_message(tx, message.account_id, message.reply_to)
    reference = message_ref(target) if target and target.wa_message_id else None
    if target and reference and not content.needs_target:
        reference = _as_quote(tx, reference, target, message.chat_id)
    if content.needs_target and not reference:
        raise refused("target_not_sent", "The message that this one refers to was never sent.")
    if content.reaction and reference:
        content.reaction.wa_message_id = reference.wa_message_id
    return Send(
        message_id=message.id,
        chat_id=message.chat_id,
        content=content,
        media=local_media(tx, file) if (file := media_of(message._asdict())) else None,
        target=reference,
    )


def _as_quote(tx: Transaction, reference: MessageRef, target: Record, chat_id: str) -> MessageRef:
    content, file = content_of(target._asdict()), media_of(target._asdict())
    stored = load_media(tx, file.id) if file and not content.view_once else None
    preview = msgspec.convert(stored and stored.preview, Preview | None)
    return replace(
        reference,
        content=content,
        file=file,
        thumbnail=preview.thumbnail if preview else None,
        chat_id=target.chat_id if target.chat_id != chat_id else None,
    )


def local_media(tx: Transaction, shown: MediaRef) -> LocalMedia:
    file = load_media(tx, shown.id)
    if file is None or file.state != "stored":
        raise refused("media_missing", "The file is no longer stored. Send it again.")
    return LocalMedia(
        path=str(path_of(tx.settings, file.account_id, file.id)),
        mime_type=shown.mime_type,
        filename=shown.filename,
        size=file.size,
        url=link_to(tx, file.id),
        **asdict(msgspec.convert(file.preview or {}, Preview)),
    )


def typing_command(tx: Transaction, account_id: str, chat_id: str) -> ShowTyping:
    recent = recent_incoming(tx, account_id, chat_id)
    return ShowTyping(chat_id=chat_id, answering=recent[-1].wa_message_id if recent else None)


def recent_incoming(
    tx: Transaction, account_id: str, chat_id: str, up_to: str | None = None
) -> list[Record]:
    """Oldest first."""
    query = select(messages).filter_by(account_id=account_id, chat_id=chat_id)
    if up_to:
        query = query.where(messages.c.id <= up_to)
    recent = tx.all(query.order_by(messages.c.id.desc()).limit(_RECENT_MESSAGES))
    return [
        row for row in reversed(recent) if row.direction == "incoming" and row.type != "reaction"
    ]
