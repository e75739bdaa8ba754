"""Reads a contact card from the Cloud API."""

from collections.abc import Iterator

from gateway.connectors.meta.json_fields import Fields, fields, identifier, items, text
from gateway.connectors.vcards import escaped, write_card
from gateway.model.content import ContactCard

# By Meta's name: the vCard's property, and the fields that make up its value.
_DETAILS = {
    "emails": ("EMAIL", ("email",)),
    "urls": ("URL", ("url",)),
    "addresses": ("ADR", ("", "", "street", "city", "state", "zip", "country")),
    "org": ("ORG", ("company", "department")),
}


def read_card(given: Fields) -> ContactCard:
    """What a card holds beside its name and numbers goes into its vCard, as on a linked number."""
    vcard = text(given.get("vcard"))
    phones = [
        found
        for phone in map(fields, items(given.get("phones")))
        if (found := text(phone.get("phone")) or identifier(phone.get("wa_id")))
    ]
    in_vcard = (line[3:] for line in (vcard or "").splitlines() if line.startswith("FN:"))
    name = text(fields(given.get("name")).get("formatted_name")) or next(in_vcard, "")
    card = ContactCard(name=name, phones=phones, vcard=vcard)
    if not vcard and (details := list(_details(given))):
        start, _, end = write_card(card).rpartition("\n")
        card.vcard = "\n".join([start, *details, end])
    return card


def _details(given: Fields) -> Iterator[str]:
    for key, (name, parts) in _DETAILS.items():
        for item in map(fields, items(given.get(key))):
            values = [escaped(text(item.get(part)) or "") for part in parts]
            if any(values):
                yield f"{name}:{';'.join(values)}"
    if title := text(fields(given.get("org")).get("title")):
        yield f"TITLE:{escaped(title)}"
    if birthday := text(given.get("birthday")):
        yield f"BDAY:{escaped(birthday)}"
