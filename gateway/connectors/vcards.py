"""Contact cards, as WhatsApp writes them."""

import re
from contextlib import suppress

from gateway.model.content import ContactCard
from gateway.model.phone_numbers import parse_phone_number

_TELEPHONE = re.compile(r"^(?:\w+\.)?TEL\b[^:\n]*:(.*)$", re.IGNORECASE | re.MULTILINE)


def read_card(name: str, vcard: str) -> ContactCard:
    phones = [number.strip() for number in _TELEPHONE.findall(vcard) if number.strip()]
    return ContactCard(name=name, phones=phones, vcard=vcard or None)


def write_card(card: ContactCard) -> str:
    name = escaped(card.name)
    lines = ["BEGIN:VCARD", "VERSION:3.0", f"N:;{name};;;", f"FN:{name}"]
    return card.vcard or "\n".join([*lines, *map(_telephone, card.phones), "END:VCARD"])


def _telephone(typed: str) -> str:
    with suppress(ValueError):
        # `waid` gives the card its "Message" button.
        digits = parse_phone_number(typed)
        return f"TEL;type=CELL;waid={digits}:+{digits}"
    return f"TEL:{escaped(typed)}"


def escaped(text: str) -> str:
    return "\\n".join(re.sub(r"([\\;,])", r"\\\1", text).splitlines())
