"""The copy of a message that a reply carries. Phones draw the quote from it."""

from typing import Any

from gateway.connectors.vcards import write_card
from gateway.model.commands import MessageRef
from gateway.model.content import MEDIA_TYPES, ContactCard, Content, Location, Poll


def quoted_message(target: MessageRef) -> dict[str, Any]:
    content = target.content or Content(type="text", body=target.body)
    if content.type in MEDIA_TYPES:
        copy = {f"{content.type}Message": _file(content, target)}
        return {"viewOnceMessageV2": {"message": copy}} if content.view_once else copy
    if content.location:
        return {"locationMessage": location_part(content.location, content.body)}
    if content.contacts:
        return dict([contacts_part(content.contacts)])
    if content.poll and content.poll.selected is None:
        return {"pollCreationMessage": poll_part(content.poll)}
    if order := content.order:
        return {"orderMessage": {"message": content.body, "itemCount": order.get("item_count")}}
    # Phones show the text of buttons, lists and answers to them as they show any text.
    header = content.interactive.header if content.interactive else None
    return {"conversation": content.body or header or "…"}


def location_part(location: Location, comment: str | None) -> dict[str, Any]:
    return {
        "degreesLatitude": location.latitude,
        "degreesLongitude": location.longitude,
        "name": location.name,
        "address": location.address,
        "comment": comment,
    }


def contacts_part(cards: list[ContactCard]) -> tuple[str, dict[str, Any]]:
    parts = [{"displayName": card.name, "vcard": write_card(card)} for card in cards]
    if len(parts) == 1:
        return "contactMessage", parts[0]
    return "contactsArrayMessage", {"displayName": f"{len(parts)} contacts", "contacts": parts}


def poll_part(poll: Poll) -> dict[str, Any]:
    return {
        "name": poll.question,
        "options": [{"optionName": option} for option in poll.options],
        "selectableOptionsCount": 0 if poll.multiple else 1,
    }


def _file(content: Content, target: MessageRef) -> dict[str, Any]:
    file = target.file
    seconds, name = (file.seconds, file.filename) if file else (None, None)
    shown = {"caption": content.body, "JPEGThumbnail": target.thumbnail}
    by_type: dict[str, dict[str, Any]] = {
        "image": shown,
        "video": shown | {"seconds": seconds},
        "audio": {"seconds": seconds, "PTT": content.voice},
        "document": shown | {"fileName": name, "title": name},
        "sticker": {},
    }
    return by_type[content.type] | {"mimetype": file.mime_type if file else None}
