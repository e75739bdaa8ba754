"""The request of the route that takes a whole list of recipients."""

import asyncio
from contextlib import suppress
from typing import Any

import msgspec
from msgspec import Raw

from gateway.api.request import ApiRequest
from gateway.base.coercion import coerce
from gateway.base.errors import Invalid
from gateway.base.inputs import convert
from gateway.base.json_bodies import body_text, parse_body
from gateway.broadcasts.schemas import MOST_RECIPIENTS, NewBroadcast, Recipient

MAX_LIST_BYTES = 16 << 20
_MOST_VALUES = 12 * MOST_RECIPIENTS
_READ_AT_ONCE = 250
_decode_recipient = msgspec.json.Decoder(Recipient).decode


class BroadcastRequest(ApiRequest):
    """Reads one recipient at a time, so that the list is never in memory as plain values too."""

    async def json(self) -> Any:
        charset = self.content_type[1].get("charset")
        new, unread = await asyncio.to_thread(_split, await self.body(), charset)
        # In short steps on the event loop: a busy thread would hold the GIL for longer.
        for place, raw in enumerate(unread, len(new.recipients)):
            new.recipients.append(_recipient(raw, place))
            if place % _READ_AT_ONCE == 0:
                await asyncio.sleep(0)
        return new


def _split(body: bytes, charset: str | None) -> tuple[NewBroadcast, list[Raw]]:
    """The broadcast, and those of its recipients that are still to be read. Raises Invalid."""
    if body.count(b",") > _MOST_VALUES:
        advice = f"Give {_MOST_VALUES:,} values at most. Leave out the variables that are not used."
        raise Invalid.field("recipients", advice)
    unread: list[Raw] = []
    # What cannot be split is read whole, by the rules and with the errors of any other request.
    with suppress(msgspec.DecodeError, RecursionError, KeyError, UnicodeError):
        fields = msgspec.json.decode(body_text(body, charset), type=dict[str, Raw])
        if unread := msgspec.json.decode(fields["recipients"], type=list[Raw]):
            body, charset = msgspec.json.encode(fields | {"recipients": [{"to": None}]}), None
    if len(unread) > MOST_RECIPIENTS:
        raise Invalid.field("recipients", f"Give {MOST_RECIPIENTS:,} at most. Split the list.")
    value, spellings = parse_body(body, charset)
    new = convert(coerce(value, NewBroadcast, spellings), NewBroadcast)
    if unread:
        new.recipients.clear()
    return new, unread


def _recipient(raw: Raw, place: int) -> Recipient:
    with suppress(msgspec.DecodeError):
        return _decode_recipient(raw)
    value, spellings = parse_body(bytes(raw))
    if isinstance(value, dict) and isinstance(given := value.get("variables"), dict):
        # An empty cell comes as null.
        value["variables"] = {name: each for name, each in given.items() if each is not None}
    elif isinstance(value, dict) and given == []:  # PHP's `{}`.
        del value["variables"]
    return convert(coerce(value, Recipient, spellings), Recipient, f"recipients[{place}]")
