"""Reads what a message holds: a reader for each kind, and `unsupported` for the rest."""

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
from gateway.connectors.linked.translate.files import MEDIA_FIELDS
from gateway.connectors.linked.translate.protobufs import Payload, context_of, unwrap
from gateway.connectors.vcards import read_card
from gateway.model import addresses
from gateway.model.content import Content, Location, MessageType, Poll, Quoted, Reaction

_MENTION = re.compile(r"@([0-9]+)")
# Where a kind without a reader keeps the words that a person would see.
_WORDS = ("caption", "text", "note", "name", "title", "eventTitle", "groupName", "newsletterName")


def read_content(payload: Payload, context: TranslationContext) -> Content:
    content, context_info = _read(payload), context_of(payload)
    inner = unwrap(context_info.quotedMessage)
    quoted = _read(inner) if inner.kind else None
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
        quoted=quoted and Quoted(type=quoted.type, body=quoted.body),
        product=content.product or (quoted.product if quoted else None),
    )


def _read(payload: Payload) -> Content:
    reader = _READERS.get(payload.kind or "")
    if reader and (content := reader(payload.part)):
        return content
    return replace(unsupported(payload.kind or "view_once"), body=_words(payload.part))


def _words(part: Any) -> str | None:
    if note := getattr(part, "noteMessage", None):  # of a payment
        return note.conversation or note.extendedTextMessage.text or None
    found = (getattr(part, name, None) for name in _WORDS)
    return next((text for text in found if text and isinstance(text, str)), None)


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


def _product(part: e2e.ProductMessage) -> Content:
    item = part.product
    product = {
        "product_id": item.productID,
        "product_retailer_id": item.retailerID,
        "title": item.title,
        "description": item.description,
        "price": (item.salePriceAmount1000 or item.priceAmount1000) / 1000,
        "currency": item.currencyCode,
        "url": item.URL,
    }
    return Content(
        type="image" if item.productImage.directPath else "text",
        body=part.body or item.title or part.catalog.title or None,
        product={name: value for name, value in product.items() if value} or None,
    )


def _rich_text(part: e2e.AIRichResponseMessage) -> Content | None:
    text = "\n".join(each.messageText for each in part.submessages if each.messageText)
    return Content(type="text", body=text) if text else None


_READERS: dict[str, Callable[[Any], Content | None]] = {
    "conversation": lambda text: Content(type="text", body=text),
    "extendedTextMessage": lambda part: Content(type="text", body=part.text),
    **{field: partial(_media, kind) for field, kind in MEDIA_FIELDS.items()},
    "locationMessage": _location,
    "liveLocationMessage": _location,
    "contactMessage": _contacts,
    "contactsArrayMessage": lambda part: _contacts(*part.contacts),
    **{f"pollCreationMessage{version}": _poll for version in ("", "V2", "V3", "V5", "V6")},
    "reactionMessage": lambda part: reaction(part.text, part.key.ID),
    "orderMessage": _order,
    "productMessage": _product,
    "richResponseMessage": _rich_text,
    "statusQuestionAnswerMessage": lambda part: Content(type="text", body=part.text),
    **interactive.READERS,
}
