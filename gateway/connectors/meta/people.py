"""Turns the Cloud API's ids of people and groups into the gateway's."""

import re
from typing import Any, NamedTuple

from gateway.connectors.meta.json_fields import (
    Fields,
    UnhandledItem,
    fields,
    first,
    identifier,
    items,
    required,
    text,
)
from gateway.model.addresses import BSUID, GROUP, PHONE, address, is_valid, split
from gateway.model.updates import Party

_OPAQUE = re.compile(r"[!-?A-~]{1,140}")
_ID_CHANGES = ("user_changed_number", "user_changed_user_id", "customer_changed_number")
_CHANGED_FROM = re.compile(r"from (\S+) to \S+$")


def person_id(given: Any, server: str) -> str | None:
    """None unless `given` has the shape of that server's ids."""
    user = (identifier(given) or "").removeprefix("+")
    return f"{user}@{server}" if is_valid(user, server) else None


def group(given: Any, name: str | None = None) -> Party:
    return Party(address(required(given).removesuffix("@" + GROUP), GROUP), name=name)


class IdChange(NamedTuple):
    # The pair that the notice is about: numbers, or business-scoped ids.
    old_id: str | None
    new_id: str
    # Every id that the person had, and who they are now.
    earlier: list[str]
    person: Party


def read_id_change(message: Fields) -> IdChange | None:
    """None unless it is the `system` message of a person's new number or id."""
    system = fields(message.get("system"))
    if system.get("type") not in _ID_CHANGES:
        return None
    old_phone = person_id(message.get("from"), PHONE)
    phone = person_id(system.get("wa_id") or system.get("new_wa_id"), PHONE)
    scoped = person_id(system.get("user_id"), BSUID)
    # Some notices name the earlier id in their text alone.
    told = found[1] if (found := _CHANGED_FROM.search(text(system.get("body")) or "")) else None
    named = (system.get("previous_user_id"), message.get("from_user_id"), told)
    old_scoped = next((i for each in named if (i := person_id(each, BSUID)) and i != scoped), None)
    if old_phone in (None, phone):
        old_phone = person_id(told, PHONE)
    if system["type"] == "user_changed_user_id" and scoped:
        old_id, new_id = old_scoped, scoped
        phone = phone or old_phone
    elif best := phone or scoped:
        old_id, new_id = old_phone or old_scoped, best
    else:
        return None
    person = Party(phone, scoped) if phone else Party(new_id)
    return IdChange(old_id, new_id, list(filter(None, (old_phone, old_scoped))), person)


def with_shared_number(sender: Party, message: Fields) -> Party:
    """Anyone can send anyone's card. Only the answer to a request holds the sender's own number."""
    if "contacts" not in message:
        return sender
    cards, context = items(message["contacts"]), fields(message.get("context"))
    card = first(cards)
    is_own = len(cards) == 1 and card.get("origin", message.get("origin")) == "contact_request"
    is_forwarded = context.get("forwarded") or context.get("frequently_forwarded")
    if not is_own or is_forwarded or split(sender.id)[1] != BSUID:
        return sender
    phone = first(card.get("phones"))
    number = person_id(phone.get("wa_id") or phone.get("phone"), PHONE)
    return Party(number, sender.id, sender.name) if number else sender


def digits(given: Any) -> str | None:
    """Of a phone number as Meta displays it."""
    return re.sub("[^0-9]", "", identifier(given) or "")[:15] or None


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
        self._value, self._contacts = value, contacts

    @property
    def own_number(self) -> str | None:
        return digits(fields(self._value.get("metadata")).get("display_phone_number"))

    @property
    def _only(self) -> Fields:
        """One contact beside one item describes it, even where their ids differ or are absent."""
        about = len(items(self._value.get("messages"))) + len(items(self._value.get("statuses")))
        return self._contacts[0] if len(self._contacts) == 1 and about <= 1 else {}

    def username(self, number: Any, user_id: Any) -> str | None:
        contact = self._contact(identifier(number), identifier(user_id)) or self._only
        return (text(fields(contact.get("profile")).get("username")) or "").lstrip("@") or None

    def _contact(self, number: str | None, user_id: str | None) -> Fields:
        return self._by_id.get(user_id or "") or self._by_id.get(number or "") or {}

    def find(self, number: Any, user_id: Any) -> Party:
        """Raises UnhandledItem when nothing identifies the person."""
        number, user_id = identifier(number), identifier(user_id)
        contact = self._contact(number, user_id)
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
