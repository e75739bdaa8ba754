"""Messages and chats as the API and events show them."""

from typing import Any, Literal

from msgspec import Struct, field

from gateway.base import clock
from gateway.model.addresses import ChatType
from gateway.model.content import Extras, Failure, MessageType
from gateway.model.media import Media

Status = Literal["scheduled", "queued", "sent", "delivered", "read", "failed", "unknown"]
Origin = Literal["api", "dashboard", "ai", "phone", "chatwoot", "broadcast"]
Direction = Literal["incoming", "outgoing"]
PauseReason = Literal["manual", "answered", "keyword", "model", "reply_limit", "token_budget"]
# A chat that is paused for one of these waits for a person.
ESCALATIONS: tuple[PauseReason, ...] = ("keyword", "model", "reply_limit", "token_budget")


class Message(Extras, kw_only=True):
    message_id: str
    wa_message_id: str | None
    chat_id: str
    chat_type: ChatType
    direction: Direction
    type: MessageType
    from_: str | None = field(name="from")
    to: str | None
    body: str | None
    from_id: str | None
    from_name: str | None
    sent_at: clock.Timestamp | None
    status: Status
    origin: Origin | None
    # The `message_id` of the message answered; its WhatsApp id when the gateway never saw it.
    reply_to: str | None
    error: Failure | None
    created_at: clock.Timestamp
    send_at: clock.Timestamp | None = None
    broadcast_id: str | None = None
    edited_at: clock.Timestamp | None = None
    deleted_at: clock.Timestamp | None = None
    media: Media | None = None
    # What is said in a voice note or an audio file, once it is known; or why it will not be.
    transcript: str | None = None
    transcript_error: str | None = None


class AiPause(Struct):
    reason: PauseReason
    since: clock.Timestamp
    # Null: until it is resumed.
    until: clock.Timestamp | None


class Chat(Struct, kw_only=True, omit_defaults=True):
    chat_id: str
    chat_type: ChatType
    name: str | None
    phone_number: str | None
    last_message_at: clock.Timestamp | None
    # Incoming messages since the chat was last read, or answered by a person.
    unread_count: int
    ai_pause: AiPause | None
    opted_out: bool
    created_at: clock.Timestamp
    # On the `chat.updated` that tells of a new id, as when a hidden number is learnt.
    previous_chat_id: str | None = None
    # In answers about chats, not in events.
    last_message: Message | None = None


# A row of `messages`, stored or about to be.
MessageRow = dict[str, Any]
