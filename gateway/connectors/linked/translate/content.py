"""Reads what a message holds: a reader for each kind, and `unsupported` for the rest."""

import base64
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from msgspec.structs import replace

from gateway.connectors.linked.library import e2e
from gateway.connectors.linked.translate import interactive
from gateway.connectors.linked.translate.context import TranslationContext, id_in, is_person
from gateway.connectors.linked.translate.protobufs import Payload
from gateway.connectors.vcards import read_card
from gateway.model import addresses
from gateway.model.content import Content, Location, MessageType, Poll, Reaction
from gateway.model.updates import RemoteMedia

_MEDIA: dict[str, MessageType] = {
    "imageMessage": "image",
    "videoMessage": "video",
    "ptvMessage": "video",
    "audioMessage": "audio",
    "documentMessage": "document",
    "stickerMessage": "sticker",
}
_DOWNLOAD_FIELDS = ("directPath", "mediaKey", "fileSHA256", "fileEncSHA256", "fileLength")
_MENTION = re.compile(r"@([0-9]+)")
_LARGEST_SIZE = 2**53


def read_content(payload: Payload, context: TranslationContext) -> Content:
    reader = _READERS.get(payload.kind or "")
    content = (reader and reader(payload.part)) or unsupported(payload.kind or "view_once")
    context_info = context_of(payload)
    mentioned = {
        person: context.party(person).id
        for person in map(id_in, context_info.mentionedJID)
        if is_person(person)
    }
    return replace(
        content,
        body=content.body and _with_numbers(content.body, mentioned),
        mentions=list(mentioned.values()) or None,
        view_once=payload.view_once,
        forwarded=context_info.isForwarded,
        referral=_referral(context_info.externalAdReply),
    )


def read_media(payload: Payload) -> RemoteMedia | None:
    kind, part = _MEDIA.get(payload.kind or ""), payload.part
    if kind is None or not part.directPath:
        return None
    pointer = {name: getattr(part, name) for name in _DOWNLOAD_FIELDS}
    source = e2e.Message(**{f"{kind}Message": pointer}).SerializeToString()
    return RemoteMedia(
        source=base64.b64encode(source).decode(),
        mime_type=part.mimetype or None,
        filename=(part.fileName or part.title or None) if kind == "document" else None,
        size=min(part.fileLength, _LARGEST_SIZE) or None,
    )


def media_pointer(source: str) -> e2e.Message:
    """The reverse of `read_media`: a message that neonize can download."""
    return e2e.Message.FromString(base64.b64decode(source))


def stated_size(pointer: e2e.Message) -> int:
    ((_, part),) = pointer.ListFields()
    return int(part.fileLength)


def context_of(payload: Payload) -> e2e.ContextInfo:
    return getattr(payload.part, "contextInfo", None) or e2e.ContextInfo()


def unsupported(kind: str) -> Content:
    return Content(type="unsupported", unsupported_type=kind)


def reaction(emoji: str, message_id: str) -> Content:
    return Content(
        type="reaction", body=emoji, reaction=Reaction(emoji=emoji, wa_message_id=message_id)
    )


def _with_numbers(body: str, mentioned: dict[str, str]) -> str:
    """A mention is written with the digits of a privacy id, which would read as a number."""
    users = {addresses.split(old)[0]: addresses.split(new)[0] for old, new in mentioned.items()}
    return _MENTION.sub(lambda found: "@" + users.get(found[1], found[1]), body)


def _referral(ad: e2e.ContextInfo.ExternalAdReplyInfo) -> dict[str, Any] | None:
    """With the Cloud API's names."""
    fields = {
        "source_type": ad.sourceType,
        "source_id": ad.sourceID,
        "source_url": ad.sourceURL,
        "headline": ad.title,
        "body": ad.body,
        "ctwa_clid": ad.ctwaClid,
    }
    return {name: value for name, value in fields.items() if value} or None


def _media(kind: MessageType, part: Any) -> Content:
    caption = getattr(part, "caption", "")
    return Content(type=kind, body=caption or None, voice=getattr(part, "PTT", False))


def _location(part: e2e.LocationMessage | e2e.LiveLocationMessage) -> Content | None:
    fields = {
        "latitude": part.degreesLatitude,
        "longitude": part.degreesLongitude,
        "name": getattr(part, "name", "") or None,
        "address": getattr(part, "address", "") or None,
    }
    caption = getattr(part, "comment", "") or getattr(part, "caption", "")
    with suppress(msgspec.ValidationError):
        location = msgspec.convert(fields, Location)
        return Content(type="location", body=caption or None, location=location)
    return None


def _contacts(*cards: e2e.ContactMessage) -> Content:
    return Content(type="contacts", contacts=[read_card(c.displayName, c.vcard) for c in cards])


def _poll(part: e2e.PollCreationMessage) -> Content:
    options = [option.optionName for option in part.options]
    poll = Poll(question=part.name, options=options, multiple=part.selectableOptionsCount != 1)
    return Content(type="poll", body=part.name, poll=poll)


def _order(part: e2e.OrderMessage) -> Content:
    order = {
        "order_id": part.orderID,
        "title": part.orderTitle,
        "item_count": part.itemCount,
        "total": part.totalAmount1000 / 1000,
        "currency": part.totalCurrencyCode,
    }
    return Content(type="order", body=part.message or None, order=order)


_READERS: dict[str, Callable[[Any], Content | None]] = {
    "conversation": lambda text: Content(type="text", body=text),
    "extendedTextMessage": lambda part: Content(type="text", body=part.text),
    **{field: partial(_media, kind) for field, kind in _MEDIA.items()},
    "locationMessage": _location,
    "liveLocationMessage": _location,
    "contactMessage": _contacts,
    "contactsArrayMessage": lambda part: _contacts(*part.contacts),
    **{f"pollCreationMessage{version}": _poll for version in ("", "V2", "V3", "V5", "V6")},
    "reactionMessage": lambda part: reaction(part.text, part.key.ID),
    "orderMessage": _order,
    **interactive.READERS,
}
