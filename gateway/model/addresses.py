"""The one place that parses the ids of chats and people.

| Id | Is |
|---|---|
| `15550100001@s.whatsapp.net` | a person whose number is known |
| `100000000000001@lid` | a person behind a privacy id, on a linked number |
| `US.13491208655302741918@bsuid` | a person behind a business-scoped id, on the Cloud API |
| `17841400000000001@instagram` | a person on Instagram |
| `120363000000000001@g.us` | a group |
"""

import re
from collections.abc import Callable
from typing import Literal

from gateway.base.errors import Invalid
from gateway.model.phone_numbers import FULL_NUMBER, parse_phone_number

PHONE, LID, BSUID, INSTAGRAM, GROUP = "s.whatsapp.net", "lid", "bsuid", "instagram", "g.us"

ChatType = Literal["private", "group"]

_USERS = {
    PHONE: FULL_NUMBER,
    LID: re.compile(r"[0-9]{1,32}"),
    BSUID: re.compile(r"[A-Z]{2}\.[A-Za-z0-9.]{1,140}"),
    INSTAGRAM: re.compile(r"[0-9]{1,32}"),
    GROUP: re.compile(r"[A-Za-z0-9+=_-]{1,200}"),
}
# Mexico's 1, Argentina's 9 and Brazil's ninth digit, between the parts that stay the same.
_OPTIONAL_DIGITS = (
    (re.compile(r"(52)(1?)([0-9]{10})"), "1"),
    (re.compile(r"(54)(9?)([0-9]{10})"), "9"),
    (re.compile(r"(55[0-9]{2})(9?)([6-9][0-9]{7})"), "9"),
)
_DEVICE_SUFFIX = re.compile(r"[.:].*", re.DOTALL)


def address(user: str, server: str) -> str:
    """The id for a provider's own `user` and `server`, without any device suffix."""
    server = {"c.us": PHONE, "hosted": PHONE, "hosted.lid": LID}.get(server, server)
    if server in (PHONE, LID):
        user = _DEVICE_SUFFIX.sub("", user).removeprefix("+")
    return f"{user}@{server}"


def split(identifier: str) -> tuple[str, str]:
    user, _, server = identifier.rpartition("@")
    return user, server


def is_valid(user: str, server: str) -> bool:
    return server in _USERS and _USERS[server].fullmatch(user) is not None


def phone_number_of(identifier: str | None) -> str | None:
    """Digits, or None when the id hides the number."""
    user, server = split(identifier or "")
    return user if server == PHONE else None


def spellings(identifier: str) -> list[str]:
    """The id, and then the other one that WhatsApp may give the same mobile number."""
    number = phone_number_of(identifier) or ""
    for pattern, digit in _OPTIONAL_DIGITS:
        if found := pattern.fullmatch(number):
            return [identifier, address(found[1] + ("" if found[2] else digit) + found[3], PHONE)]
    return [identifier]


def other_spellings(digits: str) -> list[str]:
    """For a search, in which a number may lack its country code."""
    whole = (address(code + digits, PHONE) for code in ("", "52", "54", "55"))
    return [other for each in whole for other in spellings(each)[1:]]


def chat_type_of(chat_id: str) -> ChatType:
    return "group" if chat_id.endswith("@" + GROUP) else "private"


def parse_recipient(
    typed: str, country: str | None = None, is_known: Callable[[str], bool] | None = None
) -> str:
    """An id, from a phone number or any spelling of an id. Raises ValueError, with advice."""
    typed = typed.strip()
    if _USERS[BSUID].fullmatch(typed):
        return address(typed, BSUID)
    # A wa.me link's text may hold an email address.
    if "@" not in typed.partition("?")[0]:
        return address(parse_phone_number(typed, country, is_known), PHONE)
    user, server = split(typed)
    identifier = address(user, server.lower())
    if not is_valid(*split(identifier)):
        raise ValueError("This is not a chat id. Use a chat_id or from_id that the gateway gave.")
    return identifier


def recipient(typed: str, field: str) -> str:
    """The id in `field`, where no account says how to read a national number. Raises Invalid."""
    try:
        return parse_recipient(typed)
    except ValueError as error:
        raise Invalid.field(field, str(error)) from None
