"""Sends a failed message again, as a new message."""

from sqlalchemy import update

from gateway.base import clock
from gateway.base.errors import Conflict
from gateway.core.messages.queries import find_message
from gateway.core.messages.rows import content_of, holds_content
from gateway.core.runtime import Runtime
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage, fields_to_send
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller


def can_send_again(row: Record) -> bool:
    has_content = holds_content(row.placeholder) and not row.deleted_at
    # As a person's own message, it would pass the check for an opt-out.
    is_unwanted = row.broadcast_id or (row.error or {}).get("code") == "opted_out"
    return row.status in ("failed", "unknown") and has_content and not is_unwanted


async def send_again(runtime: Runtime, caller: Caller, account_id: str, message_id: str) -> None:
    """Two people who ask for it send one message. The old one leaves the account's failures."""
    row = await runtime.db.read(find_message, caller, account_id, message_id)
    if not can_send_again(row):
        raise Conflict("MESSAGE_NOT_FAILED", "Only a message that failed can be sent again.")
    fields = fields_to_send(row._asdict()) | {"mentions": content_of(row._asdict()).mentions}
    new = NewMessage(to=row.chat_id, reply_to=row.reply_to, **fields)
    await accept_message(runtime, caller, account_id, new, "dashboard", f"again-{row.id}")
    dismissal = update(messages).filter_by(id=row.id).values(dismissed_at=clock.now())
    await runtime.db.write(Transaction.execute, dismissal)
