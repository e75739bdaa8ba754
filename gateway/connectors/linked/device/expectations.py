"""What the gate expects whatsmeow to make of a stanza, judged by the stanza alone.

A stanza is held unless it is known to give no event, so a kind that a later whatsmeow reads is
held too.
"""

import re
import threading
from dataclasses import dataclass

from gateway.connectors.linked.device.stanzas import Stanza

# The events of these stanzas do not name them, but come in their order.
GROUP_NOTICE, CALL = "<group>", "<call>"

_QUIET_TAGS = {
    "ack",
    "chatstate",
    "failure",
    "ib",
    "iq",
    "presence",
    "stream:error",
    "xmlstreamend",
}
_QUIET_NOTIFICATIONS = {
    "account_sync",
    "business",
    "crsc_continuation",
    "devices",
    "disappearing_mode",
    "encrypt",
    "fbid:devices",
    "link_code_companion_reg",
    "mediaretry",
    "mex",
    "newsletter",
    "passkey_prologue_request",
    "pay",
    "picture",
    "privacy_token",
    "psa",
    "server",
    "server_sync",
    "status",
}
_QUIET_CALL = re.compile(r"><(accept|preaccept|reject|relaylatency|terminate|transport)[ />]")
_OFFER = re.compile(r"><offer(_notice)?[ />]")
_PART = re.compile(r"<enc(?=[ />])([^<>]*)>")
_USER = re.compile(r"[^.:@ ]*")
_SHARED_CHATS = ("@g.us", "@broadcast")


@dataclass(slots=True, eq=False)
class Held:
    """A stanza whose acknowledgement must wait."""

    id: str
    tag: str
    # None if the stanza does not show how many it gives.
    events_left: int | None
    # Whether whatsmeow is known to give those events. Otherwise it may give any, or none.
    is_known: bool = False
    is_encrypted: bool = False
    # Whom a decryption of it would name. None for one that is never decrypted.
    origin: str | None = None
    # What its events are known by, if not by its id.
    unnamed: str = ""
    # Stanzas of one kind are handled alike. None if whatsmeow always acknowledges it from a
    # goroutine of its own, so that holding the acknowledgement delays nothing.
    kind: tuple[str | bool, ...] | None = None

    # Its place in the order of arrival.
    number: int = 0
    gave_event: bool = False
    # No more events will come for it.
    is_done: bool = False
    # Its decryption took so long that the gate has stopped counting it.
    is_overdue: bool = False
    # The tick at which its acknowledgement began to wait, and what that waits on.
    answered_at: int | None = None
    released: threading.Event | None = None


def held_for(stanza: Stanza) -> Held | None:
    """None for a stanza that gives no event and uses no key."""
    tag, stanza_id, sender = stanza.tag, stanza.get("id"), stanza.get("from")
    parts = _PART.findall(stanza.rest)
    if tag == "notification" and stanza.get("type") == "w:gp2":
        return Held(stanza_id, tag, 1, is_known=True, unnamed=GROUP_NOTICE)
    if tag == "call" and _OFFER.match(stanza.rest):
        return Held(stanza_id, tag, 1, is_known=True, unnamed=CALL)
    if _is_quiet(stanza) and not (parts and "id" in stanza.attributes and tag != "iq"):
        return None
    if tag == "message" and sender.endswith("@newsletter"):
        return Held(stanza_id, tag, 1)
    if "<unavailable" in stanza.rest and tag == "message" and "</enc>" not in stanza.rest:
        return Held(stanza_id, tag, 1, is_known=True)

    # Version 3 is Messenger's format, whose events neonize drops.
    count = sum(' type="' in part and ' v="3"' not in part for part in parts)
    held = Held(stanza_id, tag, count or None, is_encrypted=bool(parts), origin=_user(sender))
    if tag == "message":
        held.events_left, held.is_known, held.is_encrypted = count, True, True
    if tag not in ("notification", "call"):
        subtype = "" if held.is_known else stanza.get("type")
        held.kind = (tag, subtype, sender.rpartition("@")[2], held.is_encrypted)
    return held


def origin_in(source: str) -> str:
    """The `origin` of the stanza that the log describes as "SENDER in CHAT", or as "CHAT"."""
    sender, _, chat = source.partition(" in ")
    return _user(chat if chat.endswith(_SHARED_CHATS) else sender)


def _user(jid: str) -> str:
    """Without the device and the server, which whatsmeow may rewrite."""
    found = _USER.match(jid)
    return found[0] if found else ""


def _is_quiet(stanza: Stanza) -> bool:
    if stanza.tag == "notification":
        return stanza.get("type") in _QUIET_NOTIFICATIONS
    if stanza.tag == "call":
        return bool(_QUIET_CALL.match(stanza.rest))
    return stanza.tag in _QUIET_TAGS
