"""Any message in words, for the AI, Chatwoot, previews and exports. Each lays the lines out."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from gateway.model.content import MEDIA_TYPES, Interactive, Poll, Template
from gateway.model.messages import Message

# quote and context: what the message answers, or came with. main: what it is or says.
# item: one of a list. detail: anything else.
Role = Literal["quote", "context", "file", "transcript", "main", "item", "detail"]

# A status post has this many characters at most.
_LONGEST_QUOTE = 700
_IN_VCARD = re.compile(
    r"^(?:\w+\.)?(?:ORG|TITLE|EMAIL|URL|ADR|BDAY|NOTE)\b[^:\n]*:(.*)", re.I | re.M
)


class Line(NamedTuple):
    role: Role
    # The gateway's own words, and then the sender's. Either may be empty.
    label: str
    text: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.label, self.text)))


def describe(message: Message) -> list[Line]:
    """All that a person could read in it."""
    if message.deleted_at:
        return [Line("main", "Deleted message")]
    lines = [line for line in (*_context(message), *_content(message)) if line.label or line.text]
    if all(line.role in ("quote", "context") for line in lines):
        kind = (
            "View-once message" if message.view_once else "A message that only the phone can show"
        )
        lines.append(Line("main", kind, message.unsupported_type or ""))
    return lines


def preview(message: Message) -> str:
    """The one line that says most."""
    order = ("main", "transcript", "file", "detail", "item", "context", "quote")
    return str(min(describe(message), key=lambda line: order.index(line.role)))


def _context(message: Message) -> Iterator[Line]:
    if message.forwarded or message.frequently_forwarded:
        yield Line(
            "context", "Forwarded many times" if message.frequently_forwarded else "Forwarded"
        )
    if (quoted := message.quoted) and not message.reaction:
        yield Line("quote", "In reply to", (quoted.body or quoted.type)[:_LONGEST_QUOTE])
    if ad := message.referral:
        is_ad = ad.get("source_type") == "ad" or "ad_id" in ad
        inner = [each for each in ad.values() if isinstance(each, dict)]
        names = ("headline", "ad_title", "title", "body", "source_url", "url")
        texts = (_values(each, *names) for each in (ad, *inner))
        yield Line("context", "From an ad" if is_ad else "About a post", _joined(texts))
    if product := message.product:
        about = _values(product, "title", "description", "product_retailer_id")
        yield Line("context", "Product", _joined((about, _price(product), _values(product, "url"))))


def _content(message: Message) -> Iterator[Line]:
    if message.type in MEDIA_TYPES:
        kind = "voice note" if message.voice else message.type
        label = f"View-once {kind}" if message.view_once else kind.capitalize()
        yield Line("file", label, (message.media and message.media.filename) or "")
    if message.transcript is not None:
        yield Line(
            "transcript", "Transcript" if message.transcript else "No speech", message.transcript
        )
    if reaction := message.reaction:
        yield Line(
            "main", "Reacted with" if reaction.emoji else "Removed a reaction", reaction.emoji
        )
    elif message.poll:
        yield from _poll(message.poll)
    elif message.interactive:
        yield from _interactive(message.interactive, message.body)
    elif message.template:
        yield from _template(message.template, message.body)
    elif message.system and not message.body:
        yield Line("main", "Notice", message.system.type.replace("_", " "))
    else:
        yield Line("main", "", message.body or "")
    if place := message.location:
        yield Line("main", "Location", _joined((place.name, place.address)))
        yield Line(
            "detail", "", f"https://maps.google.com/?q={place.latitude:.6f},{place.longitude:.6f}"
        )
        yield Line("detail", "", place.url or "")
    for card in message.contacts or ():
        yield Line("main", "Contact", _joined((card.name, *card.phones)))
        for value in _IN_VCARD.findall(card.vcard or ""):
            parts = re.split(r"(?<!\\);", value.strip())
            yield Line("item", "", re.sub(r"\\(.)", r"\1", _joined(parts).replace("\\n", " ")))
    if order := message.order:
        count = order.get("item_count") and f"{order['item_count']} items"
        yield Line("main", "Order", _joined((_values(order, "title"), count, _price(order))))
        for item in _mappings(order.get("product_items")):
            what = f"{item.get('quantity', 1)} x {item.get('product_retailer_id', '')}"
            yield Line("item", "", _joined((what, _price(item))))
    if link := message.link:
        yield Line("detail", "Link", _joined((link.title, link.description, link.url)))


def _poll(poll: Poll) -> Iterator[Line]:
    if poll.selected is not None:
        yield Line(
            "main", "Voted for" if poll.selected else "Removed a vote", _joined(poll.selected)
        )
    else:
        yield Line("main", "Poll", poll.question)
        yield from (Line("item", "", option) for option in poll.options)


def _interactive(offer: Interactive, body: str | None) -> Iterator[Line]:
    yield Line("detail", "", offer.header or "")
    yield Line("main", "", body or offer.title or "")
    yield from (Line("detail", "", text) for text in (offer.description, offer.footer) if text)
    if offer.type == "contact_request":
        yield Line("detail", "Asks for their phone number")
    if offer.button:
        yield Line("detail", "List", offer.button)
    choices = [("", each) for each in offer.buttons or ()]
    choices += [(each.title or "", row) for each in offer.sections or () for row in each.rows]
    for section, choice in choices:
        yield Line("item", "", _joined((section, choice.title, choice.description)))
    for link in offer.links or ():
        yield Line("item", "", _joined((link.title, link.url, link.code)))
    for name, value in (offer.response or {}).items():
        if name != "flow_token":
            yield Line("item", "", f"{name}: {value}")


def _template(template: Template, body: str | None) -> Iterator[Line]:
    """Without its text, the values that were filled in say most."""
    yield Line("detail" if body else "main", "Template", template.name)
    yield Line("main", "", body or "")
    for component in () if body else template.components:
        for value in _mappings(component.get("parameters")):
            inner = _mappings([value, *value.values()])
            texts = (_values(each, "text", "fallback_value", "coupon_code") for each in inner)
            yield Line("item", "", _joined(texts))


def _price(item: Mapping[str, Any]) -> str:
    amount = item.get("item_price") or item.get("price") or item.get("total")
    return f"{amount} {item.get('currency') or ''}".strip() if amount else ""


def _mappings(values: object) -> list[dict[str, Any]]:
    """A provider's own data may have any shape."""
    return [each for each in values if isinstance(each, dict)] if isinstance(values, list) else []


def _values(data: Mapping[str, Any], *names: str) -> str:
    return _joined(data[name] for name in names if isinstance(data.get(name), str))


def _joined(texts: Iterable[str | None]) -> str:
    return ", ".join(filter(None, texts))
