"""Turns a request to forward a message into a request to send what it holds."""

from msgspec.structs import asdict, replace

from gateway.base.errors import Invalid
from gateway.core.accounts.queries import find_account
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import content_of, holds_content, media_of
from gateway.core.sending.validation import NewMessage, fields_to_send
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.content import MEDIA_TYPES

FORWARDED_TYPES = MEDIA_TYPES | {"text", "location", "contacts", "poll"}
_GO_WITH_IT = (
    "to",
    "forward",
    "reply_to",
    "expires_in_seconds",
    "link_preview",
    "type",
    "send_at",
    "typing_seconds",
    "promotional",
)


def with_forwarded_content(
    tx: Transaction, caller: Caller, account_id: str, new: NewMessage
) -> NewMessage:
    """Raises Invalid, or Forbidden: whoever can forward a message can read it."""
    find_account(tx, caller, account_id)
    caller.require("messages:read")
    for name, value in asdict(new).items():
        if value and name not in _GO_WITH_IT:
            raise Invalid.field(name, "A forward has the content of its message. Leave this out.")
    if not (source := load_message(tx, account_id, new.forward or "")):
        raise Invalid.field("forward", "Give the message_id of one of this account's messages.")
    if source.deleted_at:
        raise Invalid.field("forward", "That message was deleted.")
    content, file = content_of(source._asdict()), media_of(source._asdict())
    if not content.file_may_leave:
        raise Invalid.field("forward", "A view-once message cannot be forwarded.")
    if content.type not in FORWARDED_TYPES or content.needs_target:
        kinds = ", ".join(sorted(FORWARDED_TYPES))
        raise Invalid.field("forward", f"That message cannot be forwarded. These can: {kinds}.")
    if not holds_content(source.placeholder) or (content.type in MEDIA_TYPES and not file):
        raise Invalid.field("forward", "The gateway does not have that message's content.")
    return replace(new, **fields_to_send(source._asdict()))
