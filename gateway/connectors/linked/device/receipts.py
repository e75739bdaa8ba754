"""Receipts, taken from the log. As an event, one of an unknown type would end neonize's loop."""

import re

from gateway.connectors.linked.device.stanzas import Stanza, read_stanza
from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import TranslationContext, id_in, jid_of

_TYPES = {
    "": wire.Receipt.DELIVERED,
    "inactive": wire.Receipt.INACTIVE,
    "read": wire.Receipt.READ,
    "played": wire.Receipt.PLAYED,
    "read-self": wire.Receipt.READ_SELF,
    "played-self": wire.Receipt.PLAYED_SELF,
}
_ITEM = re.compile(r'<item\b[^>]*? id="([^"]*)"')
_PARTICIPANTS = re.compile(r'<participants\b[^>]*? key="([^"]*)"[^>]*>(.*?)</participants>')
_DEVICE = re.compile(r"(\.\d+)?:\d+(?=@)")
_USER = re.compile(r"<user [^>]*>")


def reports_status(receipt: Stanza) -> bool:
    return receipt.get("type") in _TYPES


def _id(jid: str) -> str:
    return id_in(_DEVICE.sub("", jid))


def receipt_events(logged: str, context: TranslationContext) -> list[wire.Receipt]:
    """The events that neonize would have made of it."""
    stanza = read_stanza(logged)

    def event(ids: list[str], sender: str, at: str) -> wire.Receipt:
        source = wire.MessageSource(
            Chat=jid_of(_id(stanza.get("from"))),
            Sender=jid_of(_id(sender)),
            IsFromMe=context.is_me(_id(sender)),
        )
        return wire.Receipt(
            MessageSource=source,
            MessageIDs=ids,
            Timestamp=int(at) if re.fullmatch(r"[0-9]{1,18}", at) else 0,
            Type=_TYPES[stanza.get("type")],
        )

    # In a group, one stanza may stand for many people.
    if grouped := _PARTICIPANTS.findall(stanza.rest):
        return [
            event([key], user.get("jid"), user.get("t"))
            for key, users in grouped
            for user in map(read_stanza, _USER.findall(users))
        ]
    ids = list(filter(None, [stanza.get("id"), *_ITEM.findall(stanza.rest)]))
    return [event(ids, stanza.get("participant") or stanza.get("from"), stanza.get("t"))]
