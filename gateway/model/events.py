"""Every event, with an example. Validation, OpenAPI, test events and the docs come from here."""

from collections.abc import Collection, Iterable
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from gateway.base.clock import Timestamp
from gateway.base.inputs import suggest
from gateway.model import event_data as data
from gateway.model.content import Failure, Reaction
from gateway.model.messages import AiPause, Chat, Message

QR_EVENT = "connection.qr"


class Envelope(Struct):
    """The body of a webhook, and an item of the feed."""

    id: str
    event: str
    account_id: str | None
    timestamp: Timestamp
    data: Any


class EventType(Struct, frozen=True):
    name: str
    description: str
    # Its type is the type of this event's `data`.
    example: Any


class Patterns:
    """The names and wildcards, such as `message.*`, that select events from one catalogue."""

    def __init__(self, names: Collection[str]) -> None:
        families = {name[: at + 1] for name in names for at, c in enumerate(name) if c == "."}
        self._matches = {name: frozenset({name}) for name in names} | {
            family + "*": frozenset(name for name in names if name.startswith(family))
            for family in ("", *sorted(families))
        }

    def __contains__(self, pattern: str) -> bool:
        return pattern in self._matches

    def matching(self, patterns: Iterable[str]) -> frozenset[str]:
        """The names of the events that any of the patterns match."""
        return frozenset().union(*(self._matches.get(pattern, ()) for pattern in patterns))

    def fault_in(self, pattern: str) -> str | None:
        if pattern in self:
            return None
        return f"{pattern[:100]!r} is not an event. {suggest(pattern, list(self._matches))}"


_AT = "2026-05-25T00:00:00.000Z"
_NUMBER, _OWN_NUMBER = "15550100001", "15550100000"
_CHAT_ID = f"{_NUMBER}@s.whatsapp.net"
_INCOMING = Message(
    message_id="msg_019e5c6e3c0012f4a6b8c0d2e4",
    wa_message_id="3EB0A1B2C3D4E5F60718",
    chat_id=_CHAT_ID,
    chat_type="private",
    direction="incoming",
    type="text",
    from_=_NUMBER,
    to=None,
    body="Hello",
    from_id=_CHAT_ID,
    from_name="Customer",
    sent_at=_AT,
    status="delivered",
    origin=None,
    reply_to=None,
    error=None,
    created_at=_AT,
)
_OUTGOING = replace(
    _INCOMING,
    message_id="msg_019e5c6e3c0023a5b7c9d1e3f5",
    wa_message_id="3EB0F6E5D4C3B2A19087",
    direction="outgoing",
    from_=_OWN_NUMBER,
    to=_NUMBER,
    body="Hi! How can we help?",
    from_id=f"{_OWN_NUMBER}@s.whatsapp.net",
    from_name=None,
    status="sent",
    origin="api",
)
_FAILED = replace(
    _OUTGOING,
    wa_message_id=None,
    sent_at=None,
    status="failed",
    error=Failure(code="not_on_whatsapp", title="This number is not on WhatsApp."),
)
_UNKNOWN = replace(
    _FAILED,
    status="unknown",
    error=Failure(
        code="interrupted",
        title="The gateway stopped while this message was being sent.",
        details="It may have arrived, so it is not sent again.",
    ),
)
_REACTION = replace(
    _INCOMING,
    type="reaction",
    body="👍",
    reply_to=_OUTGOING.message_id,
    reaction=Reaction(
        emoji="👍", message_id=_OUTGOING.message_id, wa_message_id=_OUTGOING.wa_message_id
    ),
)
_CHAT = Chat(
    chat_id=_CHAT_ID,
    chat_type="private",
    name="Customer",
    phone_number=_NUMBER,
    last_message_at=_AT,
    unread_count=1,
    ai_pause=None,
    opted_out=False,
    created_at=_AT,
)
_MEMBERSHIP = data.MembershipData(
    chat_id="120363000000000001@g.us",
    participants=[data.Person(_CHAT_ID, _NUMBER)],
    actor=data.Person("15550100002@s.whatsapp.net", "15550100002"),
    at=_AT,
)
_CONNECTED = data.ConnectionData(
    status="connected", provider="linked", phone_number=_OWN_NUMBER, reason=None, message=None
)
_REPLY: dict[str, Any] = {
    "reply_id": "rpl_019e5c6e3c0034b6c8d0e2f4a6",
    "chat_id": _CHAT_ID,
    "in_reply_to": _INCOMING.message_id,
    "model": "llama3.2",
}

_TYPES = (
    EventType("message.received", "The account received a message.", _INCOMING),
    EventType(
        "message.sent",
        "WhatsApp accepted a message from the account, sent through the gateway or from the phone.",
        _OUTGOING,
    ),
    EventType(
        "message.delivered",
        "A sent message reached the recipient's phone.",
        replace(_OUTGOING, status="delivered"),
    ),
    EventType("message.read", "The recipient read a message.", replace(_OUTGOING, status="read")),
    EventType("message.failed", "A message could not be sent. `error` says why.", _FAILED),
    EventType(
        "message.unknown",
        "A send was interrupted. It may have arrived, so the gateway does not send it again.",
        _UNKNOWN,
    ),
    EventType(
        "message.edited",
        "A message's text or caption was changed.",
        replace(_INCOMING, body="Hello again", edited_at=_AT),
    ),
    EventType(
        "message.deleted",
        "A message was deleted for everyone.",
        replace(_INCOMING, body=None, deleted_at=_AT),
    ),
    EventType(
        "message.transcribed",
        "An incoming voice note or audio file was transcribed. The text is in `transcript`.",
        replace(_INCOMING, type="audio", body=None, voice=True, transcript="Are you open today?"),
    ),
    EventType(
        "message.reaction", "A reaction was added. With no emoji, it was removed.", _REACTION
    ),
    EventType("chat.created", "A chat appeared for the first time.", _CHAT),
    EventType("chat.updated", "A chat's name, id or AI pause changed.", _CHAT),
    EventType(
        "chat.escalated",
        "The AI passed a chat to a person. `ai_pause.reason` says why.",
        replace(_CHAT, ai_pause=AiPause("keyword", _AT, "2026-05-26T00:00:00.000Z")),
    ),
    EventType("group.participant_added", "People joined a group, or were added.", _MEMBERSHIP),
    EventType("group.participant_removed", "People left a group, or were removed.", _MEMBERSHIP),
    EventType(
        "call.received",
        "Someone is calling the account.",
        data.CallData(
            call_id="A1B2C3D4E5F60718",
            chat_id=_CHAT_ID,
            from_=_NUMBER,
            from_id=_CHAT_ID,
            video=False,
            at=_AT,
        ),
    ),
    EventType(
        QR_EVENT,
        "There is a new QR code to scan.",
        replace(_CONNECTED, status="pairing", phone_number=None, qr="2@example", expires_at=_AT),
    ),
    EventType(
        "connection.connected",
        "The account is online. `set_up` marks a first connection, not a reconnect.",
        replace(_CONNECTED, set_up=True),
    ),
    EventType(
        "connection.disconnected",
        "The account is offline. `revoked` means that it must be set up again.",
        replace(
            _CONNECTED,
            status="disconnected",
            reason="logged_out",
            message="The phone unlinked this device. Connect the account and scan again.",
            revoked=True,
        ),
    ),
    EventType(
        "connection.error",
        "The account cannot connect. `message` says what to do.",
        replace(
            _CONNECTED,
            status="error",
            reason="qr_expired",
            message="Nobody scanned the QR code. Connect the account to get a new one.",
        ),
    ),
    EventType(
        "template.status_updated",
        "Meta approved, rejected, paused or disabled a template.",
        data.TemplateData(
            template_id="1234567890",
            template_name="order_update",
            template_language="en_US",
            status="APPROVED",
            reason=None,
        ),
    ),
    EventType(
        "ai.reply.generated",
        "The AI wrote a reply. With `draft`, it waits for approval.",
        data.AiReplyGenerated(
            **_REPLY,
            text="Hi! How can we help?",
            prompt_tokens=42,
            completion_tokens=7,
            duration_ms=850,
            draft=False,
            handover=False,
        ),
    ),
    EventType(
        "ai.reply.sent",
        "WhatsApp accepted the AI's reply.",
        data.AiReplySent(**_REPLY, text="Hi! How can we help?", message_ids=[_OUTGOING.message_id]),
    ),
    EventType(
        "ai.reply.failed",
        "An AI reply could not be written or sent. The customer saw no error.",
        data.AiReplyFailed(**_REPLY, stage="generate", cause="The endpoint refused the API key."),
    ),
    EventType(
        "webhook.disabled",
        "A webhook was disabled because its deliveries kept failing.",
        data.WebhookDisabledData(
            webhook_id="wh_019e5c6e3c0045c7d9e1f3a5b7",
            name="bot.example.com",
            reason="excessive_failures",
            failure_count=50,
            last_error="Connection refused: nothing is listening on bot.example.com:443.",
        ),
    ),
)

CATALOGUE = {event_type.name: event_type for event_type in _TYPES}
PATTERNS = Patterns(CATALOGUE)
