"""Turns the Cloud API's ids of people and groups into the gateway's."""

import re
from typing import Any

from gateway.connectors.meta.json_fields import (
    Fields,
    UnhandledItem,
    fields,
    identifier,
    items,
    required,
    text,
)
from gateway.model.addresses import BSUID, GROUP, PHONE, address, is_valid
from gateway.model.updates import Party

_OPAQUE = re.compile(r"[!-?A-~]{1,140}")


def person_id(given: Any, server: str) -> str | None:
    """None unless `given` has the shape of that server's ids."""
    user = (identifier(given) or "").removeprefix("+")
    return f"{user}@{server}" if is_valid(user, server) else None


def group(given: Any, name: str | None = None) -> Party:
    return Party(address(required(given).removesuffix("@" + GROUP), GROUP), name=name)


class People:
    """The `contacts` of one change, which add names and ids to the people its items mention."""

    def __init__(self, value: Fields) -> None:
        contacts = [fields(contact) for contact in items(value.get("contacts"))]
        self._by_id = {
            key: contact
            for contact in contacts
            for name in ("wa_id", "user_id")
            if (key := identifier(contact.get(name)))
        }
        about = len(items(value.get("messages"))) + len(items(value.get("statuses")))
        # One contact beside one item describes it, even where their ids differ or are absent.
        self._only = contacts[0] if len(contacts) == 1 and about <= 1 else {}

    def find(self, number: Any, user_id: Any) -> Party:
        """Raises UnhandledItem when nothing identifies the person."""
        number, user_id = identifier(number), identifier(user_id)
        contact = self._by_id.get(user_id or "") or self._by_id.get(number or "") or {}
        phone = person_id(number, PHONE) or person_id(contact.get("wa_id"), PHONE)
        scoped = person_id(user_id or contact.get("user_id") or number, BSUID)
        if not (phone or scoped):
            phone = person_id(self._only.get("wa_id"), PHONE)
            scoped = person_id(self._only.get("user_id"), BSUID)
        profile = fields((contact or self._only).get("profile"))
        name = text(profile.get("name")) or text(profile.get("username"))
        if phone:
            return Party(phone, scoped, name)
        return Party(scoped or _opaque(user_id or number), None, name)


def _opaque(given: str | None) -> str:
    """An id of a new shape is still someone, whose messages must arrive."""
    if given and _OPAQUE.fullmatch(given):
        return address(given, BSUID)
    raise UnhandledItem
