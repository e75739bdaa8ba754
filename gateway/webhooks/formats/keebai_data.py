"""Keebai's event types, and the `data` of each from the gateway's own event. Pure functions."""

from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from gateway.model import addresses
from gateway.model.content import MEDIA_TYPES
from gateway.model.events import CATALOGUE, EventType

Json = dict[str, Any]

_INSTAGRAM = "instagram.message.received"
# Each type, and the event that it is made from.
SOURCES = {
    "whatsapp.message.received": "message.received",
    "whatsapp.message.sent": "message.sent",
    "whatsapp.message.delivered": "message.delivered",
    "whatsapp.message.read": "message.read",
    "whatsapp.message.failed": "message.failed",
    "whatsapp.template.status_updated": "template.status_updated",
    "whatsapp.channel.connected": "connection.connected",
    "whatsapp.channel.disconnected": "connection.disconnected",
    "conversation.created": "chat.created",
    "conversation.escalated_to_human": "chat.escalated",
    _INSTAGRAM: "message.received",
}
_NAMES = {source: name for name, source in SOURCES.items() if name != _INSTAGRAM}
_MESSAGE_TYPES = MEDIA_TYPES | {"text", "location", "contacts", "interactive"}
_STATUSES = ("PENDING", "IN_REVIEW", "APPROVED", "REJECTED", "PAUSED", "DISABLED", "IN_APPEAL")
_DELETED = ("PENDING_DELETION", "DELETED")
_TEMPLATE_STATUSES = {status: status for status in _STATUSES} | {"REINSTATED": "APPROVED"}
_TEMPLATE_STATUSES |= dict.fromkeys(_DELETED, "DISABLED")


class Channel(NamedTuple):
    """An account, as Keebai's events describe it."""

    phone_number_id: str
    business_account_id: str | None = None
    phone_number: str | None = None


def translate(event: Json, channel: Channel) -> tuple[str, Json] | None:
    """The type and `data` for one of the gateway's events; None where Keebai has no such event."""
    source, data = event["event"], event["data"]
    on_instagram = data.get("provider") == "instagram" or _is_instagram(data.get("chat_id"))
    translated = None
    match source:
        case "chat.created" | "chat.escalated":
            translated = data
        case "message.received" if data["type"] in _MESSAGE_TYPES:
            name = _INSTAGRAM if on_instagram else _NAMES[source]
            return name, _incoming(data, channel, event["timestamp"])
        case _ if on_instagram:
            pass
        case "message.sent" | "message.delivered" | "message.read" | "message.failed":
            translated = _status(source.removeprefix("message."), data, channel, event["timestamp"])
        case "template.status_updated" if data["status"] in _TEMPLATE_STATUSES:
            is_deleted = data["status"] in _DELETED
            translated = {
                "template_name": data["template_name"],
                "template_language": data["template_language"],
                "status": _TEMPLATE_STATUSES[data["status"]],
                "reason": "The template was deleted." if is_deleted else data["reason"],
            }
        case "connection.connected" | "connection.disconnected" if _is_lasting(data):
            translated = {
                "business_account_id": channel.business_account_id,
                "phone_number_id": channel.phone_number_id,
                "phone_number": _with_plus(data["phone_number"]),
            }
    return translated and (_NAMES[source], translated)


def example(name: str, channel: Channel) -> Json:
    data = msgspec.to_builtins(CATALOGUE[SOURCES[name]].example)
    if name == _INSTAGRAM:
        customer = addresses.address("17841400000000001", addresses.INSTAGRAM)
        data |= {"chat_id": customer, "from": None, "from_id": customer}
    elif data.get("phone_number") and name.startswith("whatsapp.channel."):
        data["phone_number"] = channel.phone_number or data["phone_number"]
    event = {"event": SOURCES[name], "timestamp": "2026-05-25T00:00:00.000Z", "data": data}
    translated = translate(event, channel)
    assert translated
    return translated[1]


def _incoming(message: Json, channel: Channel, happened_at: str) -> Json:
    kind, on_instagram = message["type"], _is_instagram(message["chat_id"])
    data = {
        "phone_number_id": channel.phone_number_id,
        "from": _party(message["from_id"]),
        "to": channel.phone_number_id if on_instagram else _with_plus(channel.phone_number),
        "message_id": message["wa_message_id"],
        "type": kind,
        "text": {"body": message["body"] or ""} if kind == "text" else None,
        "timestamp": _seconds(message["sent_at"] or happened_at),
    }
    if kind in MEDIA_TYPES:
        data[kind] = (message.get("media") or {}) | {"caption": message["body"]}
    elif kind != "text":
        data[kind] = message.get(kind)
    return data


def _status(status: str, message: Json, channel: Channel, happened_at: str) -> Json:
    data = {
        "phone_number_id": channel.phone_number_id,
        # A message that failed before WhatsApp took it has no id there.
        "message_id": message["wa_message_id"] or message["message_id"],
        "recipient_id": _party(message["chat_id"]),
        "status": status,
        "timestamp": _seconds((status == "sent" and message["sent_at"]) or happened_at),
    }
    if status == "failed":
        error = message["error"] or {"code": "unknown", "title": "No reason was given."}
        data["error"] = error | {"details": error.get("details") or error["title"]}
    return data


def _is_lasting(connection: Json) -> bool:
    return any(map(connection.get, ("set_up", "revoked", "stopped", "resumed")))


def _is_instagram(chat_id: str | None) -> bool:
    return addresses.split(chat_id or "")[1] == addresses.INSTAGRAM


def _party(identifier: str) -> str:
    if _is_instagram(identifier):
        return addresses.split(identifier)[0]
    return _with_plus(addresses.phone_number_of(identifier)) or identifier


def _with_plus(digits: str | None) -> str | None:
    return digits and f"+{digits}"


def _seconds(timestamp: str) -> str:
    return str(int(datetime.fromisoformat(timestamp).timestamp()))


_DESCRIPTIONS = {
    "whatsapp.channel.connected": "A number was set up, or set up again.",
    "whatsapp.channel.disconnected": "A number was removed, revoked, or disconnected by an admin.",
    _INSTAGRAM: "Someone wrote to the Instagram account.",
}
EXAMPLE_CHANNEL = Channel("106540352242922", "102290129340398", "15550100000")
TYPES = {
    name: EventType(
        name,
        _DESCRIPTIONS.get(name, CATALOGUE[source].description),
        example(name, EXAMPLE_CHANNEL),
    )
    for name, source in SOURCES.items()
}
