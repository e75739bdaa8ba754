"""The `data` of the events that carry neither a message nor a chat."""

from typing import Literal

from msgspec import Struct, field

from gateway.base.clock import Timestamp


class Person(Struct):
    id: str
    phone_number: str | None


class MembershipData(Struct, kw_only=True):
    chat_id: str
    participants: list[Person]
    actor: Person | None
    at: Timestamp


class ConnectionData(Struct, kw_only=True, omit_defaults=True):
    status: Literal["pairing", "connected", "disconnected", "error"]
    provider: str
    phone_number: str | None
    reason: str | None
    message: str | None
    qr: str | None = None
    expires_at: Timestamp | None = None
    # The number was set up, or set up again: not a passing reconnect.
    set_up: bool = False
    # The number was removed, or its credentials ended: not a passing disconnect.
    revoked: bool = False
    # An admin disconnected a number that was set up; it is connected for the first time since.
    stopped: bool = False
    resumed: bool = False


class CallData(Struct, kw_only=True):
    call_id: str
    chat_id: str
    from_: str | None = field(name="from")
    from_id: str
    video: bool
    at: Timestamp


class TemplateData(Struct, kw_only=True):
    template_id: str
    template_name: str
    template_language: str
    status: str
    reason: str | None


class WebhookDisabledData(Struct, kw_only=True):
    webhook_id: str
    name: str
    reason: str
    failure_count: int
    last_error: str | None


class AiReplyData(Struct, kw_only=True):
    reply_id: str
    chat_id: str
    # The `message_id` of the latest message that it answers.
    in_reply_to: str
    model: str


class AiReplyGenerated(AiReplyData, kw_only=True):
    text: str
    prompt_tokens: int
    completion_tokens: int
    duration_ms: int
    draft: bool
    # The model asked for a person to take over.
    handover: bool


class AiReplySent(AiReplyData, kw_only=True):
    text: str
    message_ids: list[str]


class AiReplyFailed(AiReplyData, kw_only=True):
    stage: Literal["generate", "send"]
    cause: str
