"""Sends a failed message again, as a new message."""

from sqlalchemy import update

from gateway.base.errors import Conflict
from gateway.core.messages.queries import find_message
from gateway.core.messages.rows import content_of, holds_content, media_of
from gateway.core.runtime import Runtime
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.media import MediaSource


def can_send_again(row: Record) -> bool:
    has_content = holds_content(row.placeholder) and not row.deleted_at
    return row.status in ("failed", "unknown") and has_content


async def send_again(runtime: Runtime, caller: Caller, account_id: str, message_id: str) -> None:
    """Two people who ask for it send one message. The old one leaves the account's failures."""
    row = await runtime.db.read(find_message, caller, account_id, message_id)
    if not can_send_again(row):
        raise Conflict("MESSAGE_NOT_FAILED", "Only a message that failed can be sent again.")
    content, file = content_of(row._asdict()), media_of(row._asdict())
    new = NewMessage(
        to=row.chat_id,
        type=content.type,
        body=content.body,
        reply_to=row.reply_to,
        mentions=content.mentions,
        media=MediaSource(id=file.id, filename=file.filename) if file else None,
        voice=content.voice,
        location=content.location,
        contacts=content.contacts,
        interactive=content.interactive,
        poll=content.poll,
        reaction=content.reaction,
        template=content.template,
    )
    await accept_message(runtime, caller, account_id, new, "dashboard", f"again-{row.id}")
    await runtime.db.write(_dismiss, row.id)


def _dismiss(tx: Transaction, message_id: str) -> None:
    tx.execute(update(messages).filter_by(id=message_id).values(dismissed_at=tx.now))
