"""What a translation needs to know beyond the event itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from gateway.connectors.linked.library import wire
from gateway.model import addresses
from gateway.model.updates import Party


class Note(Struct):
    """What opens the votes, edits and reactions that later refer to a message."""

    message_id: str
    secret: bytes
    # Each id of the author, since a phone may have used either in the key.
    author: list[str]
    poll_question: str = ""
    poll_options: list[str] = []
    # It gave no message, so its deletion gives no event.
    silent: bool = False


class Timer(Struct):
    """A chat's disappearing timer. 0 is off. Times are Unix seconds."""

    chat_ids: list[str]
    seconds: int
    told_at: int
    # When it was set; 0 when that is not known.
    set_at: int = 0


class Name(NamedTuple):
    """What history told of a person: the name that they chose, and that in the address book."""

    profile: str | None = None
    saved: str | None = None

    def over(self, other: "Name") -> "Name":
        return Name(self.profile or other.profile, self.saved or other.saved)


@dataclass(frozen=True)
class TranslationContext:
    # When the event arrived, for one that carries no time.
    now: int = 0
    # The account itself.
    me: Party | None = None
    # A person's number for their privacy id, and the reverse.
    other_id: Callable[[str], str | None] = lambda person: None
    note: Callable[[str], Note | None] = lambda message_id: None
    name: Callable[[str], Name] = lambda person: Name()

    def party(self, identifier: str, other: str | None = None, name: str | None = None) -> Party:
        """By phone number where it is known; `other` is the second id that came with the event."""
        server = addresses.split(identifier)[1]
        if server == addresses.LID:
            number = other if addresses.phone_number_of(other) else self.other_id(identifier)
            return Party(number, identifier, name) if number else Party(identifier, None, name)
        is_alias = server == addresses.PHONE and addresses.split(other or "")[1] == addresses.LID
        return Party(identifier, other if is_alias else None, name)

    def name_of(self, person: str) -> Name:
        """Under either of their ids."""
        other = self.other_id(person)
        return self.name(person).over(self.name(other) if other else Name())

    def is_me(self, identifier: str) -> bool:
        return self.me is not None and identifier in ids_of(self.me)

    def on_wire(self, identifier: str) -> str:
        """The id that phones use for a person: the privacy id, where it is known."""
        return (addresses.phone_number_of(identifier) and self.other_id(identifier)) or identifier


def ids_of(party: Party) -> list[str]:
    return [party.id, party.alias] if party.alias else [party.id]


def profile_name(text: str) -> str | None:
    """WhatsApp writes a dash for a person who has none."""
    return None if text in ("", "-") else text


def id_of(jid: wire.JID) -> str:
    """Empty for an empty id."""
    return addresses.address(jid.User, jid.Server) if jid.User else ""


def id_in(text: str) -> str:
    user, server = addresses.split(text)
    return addresses.address(user, server) if user else ""


def jid_of(identifier: str) -> wire.JID:
    user, server = addresses.split(identifier)
    return wire.JID(User=user, Server=server, RawAgent=0, Device=0, Integrator=0)


def is_person(identifier: str) -> bool:
    return addresses.split(identifier)[1] in (addresses.PHONE, addresses.LID)


def is_chat(identifier: str) -> bool:
    """False for status posts, channels and Meta's bots."""
    return is_person(identifier) or addresses.chat_type_of(identifier) == "group"
