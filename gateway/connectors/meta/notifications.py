"""Splits the body of one of Meta's webhooks by whom each part is for."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from gateway.connectors.meta.cloud_updates import read_change
from gateway.connectors.meta.instagram_updates import read_messaging
from gateway.connectors.meta.json_fields import (
    Fields,
    decode,
    fields,
    identifier,
    items,
    moment,
    unhandled,
)
from gateway.model.updates import AnyUpdate

# A `business` stands for all of its numbers.
Addressee = tuple[Literal["number", "business", "instagram"], str]

_BUSINESS_FIELDS = ("account_update", "message_template_status_update")
_KEPT_OF_UNREADABLE = 4096


class Part(NamedTuple):
    # None when the body does not say.
    addressee: Addressee | None
    updates: list[AnyUpdate]
    raw: Any


def read_notification(body: bytes, now: int) -> Iterator[Part]:
    """Yields at least one part, for any bytes. `now` stands in for times that are absent."""
    payload = decode(body)
    kind, entries = fields(payload).get("object"), items(fields(payload).get("entry"))
    if not entries or kind not in ("whatsapp_business_account", "instagram"):
        yield _unreadable(payload or body[:_KEPT_OF_UNREADABLE].decode(errors="replace"))
        return
    for entry in entries:
        if not isinstance(entry, dict):
            yield _unreadable(entry)
        elif kind == "instagram":
            yield _instagram(entry, moment(entry.get("time"), now))
        else:
            yield from _whatsapp(entry, moment(entry.get("time"), now))


def _whatsapp(entry: Fields, at: int) -> Iterator[Part]:
    for change in items(entry.get("changes")) or [entry]:
        value = fields(fields(change).get("value"))
        addressee: Addressee
        if number := identifier(fields(value.get("metadata")).get("phone_number_id")):
            addressee = "number", number
        else:
            # In partner events the entry's own id is the partner's.
            business = fields(value.get("waba_info")).get("waba_id") or entry.get("id")
            addressee = "business", identifier(business) or ""
        field = identifier(fields(change).get("field"))
        # Without its number, a message would reach every number of the business.
        if value and field and (number or field in _BUSINESS_FIELDS):
            yield Part(addressee, read_change(field, value, at), change)
        else:
            yield Part(addressee, [unhandled(field or "unreadable", change)], change)


def _instagram(entry: Fields, at: int) -> Part:
    own_id = identifier(entry.get("id")) or ""
    updates: list[AnyUpdate] = []
    for item in items(entry.get("messaging")):
        updates += read_messaging(item, own_id, at)
    for change in items(entry.get("changes")):
        field = identifier(fields(change).get("field")) or "unreadable"
        if field == "messages":
            updates += read_messaging(change.get("value"), own_id, at)
        else:
            updates.append(unhandled(field, change))
    return Part(("instagram", own_id), updates or [unhandled("unreadable", entry)], entry)


def _unreadable(item: Any) -> Part:
    return Part(None, [unhandled("unreadable", item)], item)
