"""Reads what a Cloud API message holds."""

from collections.abc import Callable

from msgspec import UNSET

from gateway.connectors.meta.contact_cards import read_card
from gateway.connectors.meta.json_fields import (
    Fields,
    UnhandledItem,
    decode,
    fields,
    first,
    identifier,
    items,
    number,
    required,
    storable,
    text,
)
from gateway.connectors.meta.people import read_id_change
from gateway.model.content import (
    MEDIA_TYPES,
    Content,
    Interactive,
    Location,
    MessageType,
    Reaction,
    SystemNotice,
)
from gateway.model.updates import RemoteMedia

# The `unsupported_type` of a message whose content may still come, under the same id.
UNAVAILABLE = "unavailable"
_NOT_AVAILABLE_YET = "131060"
_MEDIA_TYPES: dict[str, MessageType] = {kind: kind for kind in MEDIA_TYPES}


def read_content(message: Fields) -> tuple[Content, RemoteMedia | None]:
    """What cannot be read is `unsupported`: someone wrote, and the bot should know."""
    kind = identifier(message.get("type")) or "unknown"
    try:
        if kind in _MEDIA_TYPES:
            content, media = _media(_MEDIA_TYPES[kind], fields(message.get(kind)))
        else:
            content, media = _READERS.get(kind, _unsupported)(message), None
    except UnhandledItem:
        content, media = _unsupported(message), None
    if context := fields(message.get("context")):
        content.frequently_forwarded = context.get("frequently_forwarded") is True
        content.forwarded = content.frequently_forwarded or context.get("forwarded") is True
        content.product = storable(fields(context.get("referred_product"))) or None
    if referral := fields(message.get("referral")):
        content.referral = storable(referral)
    return content, media


def _media(kind: MessageType, part: Fields) -> tuple[Content, RemoteMedia]:
    # A `url` beside the id lasts five minutes; the id gives a fresh one for seven days.
    media = RemoteMedia(
        source=required(part.get("id")),
        mime_type=identifier(part.get("mime_type")),
        filename=text(part.get("filename")),
    )
    content = Content(type=kind, body=text(part.get("caption")), voice=part.get("voice") is True)
    return content, media


def _text(message: Fields) -> Content:
    body = fields(message.get("text")).get("body")
    if not isinstance(body, str):
        raise UnhandledItem
    return Content(type="text", body=text(body) or "")


def _location(message: Fields) -> Content:
    part = fields(message.get("location"))
    latitude, longitude = number(part.get("latitude")), number(part.get("longitude"))
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
        raise UnhandledItem
    location = Location(
        latitude=latitude,
        longitude=longitude,
        name=text(part.get("name")),
        address=text(part.get("address")),
        url=text(part.get("url")) or UNSET,
    )
    return Content(type="location", location=location)


def _contacts(message: Fields) -> Content:
    cards = [read_card(fields(card)) for card in items(message.get("contacts"))]
    return Content(type="contacts", contacts=cards)


def _reaction(message: Fields) -> Content:
    part = fields(message.get("reaction"))
    emoji = text(part.get("emoji")) or ""
    reaction = Reaction(emoji=emoji, wa_message_id=required(part.get("message_id")))
    return Content(type="reaction", body=emoji, reaction=reaction)


def _template_button(message: Fields) -> Content:
    part = fields(message.get("button"))
    title = text(part.get("text"))
    answer = Interactive(type="button_reply", id=text(part.get("payload")), title=title)
    return Content(type="interactive", body=title, interactive=answer)


def _interactive(message: Fields) -> Content:
    outer = fields(message.get("interactive"))
    kind = required(outer.get("type"))
    part = fields(outer.get(kind))
    if kind == "nfm_reply":
        response = storable(fields(decode(text(part.get("response_json")) or "")))
        answer = Interactive(type="flow_reply", title=text(part.get("body")), response=response)
    elif kind in ("button_reply", "list_reply"):
        answer = Interactive(
            type="button_reply" if kind == "button_reply" else "list_reply",
            id=identifier(part.get("id")),
            title=text(part.get("title")),
            description=text(part.get("description")),
        )
    else:
        return Content(type="unsupported", unsupported_type=kind)
    return Content(type="interactive", body=answer.title, interactive=answer)


def _order(message: Fields) -> Content:
    part = fields(message.get("order"))
    return Content(type="order", body=text(part.get("text")), order=storable(part))


def _system(message: Fields) -> Content:
    part = fields(message.get("system"))
    notice = SystemNotice(type=identifier(part.get("type")) or "unknown")
    if change := read_id_change(message):
        notice.old_id, notice.new_id = change.old_id, change.new_id
    return Content(type="system", body=text(part.get("body")), system=notice)


def _unsupported(message: Fields) -> Content:
    named = fields(message.get("unsupported")).get("type") or message.get("type")
    if identifier(first(message.get("errors")).get("code")) == _NOT_AVAILABLE_YET:
        named = UNAVAILABLE
    return Content(type="unsupported", unsupported_type=identifier(named) or "unknown")


_READERS: dict[str, Callable[[Fields], Content]] = {
    "text": _text,
    "location": _location,
    "contacts": _contacts,
    "reaction": _reaction,
    "button": _template_button,
    "interactive": _interactive,
    "order": _order,
    "system": _system,
}
