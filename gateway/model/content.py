"""What a message can hold, in the shape that the API and events show it."""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

MessageType = Literal[
    "text",
    "image",
    "audio",
    "video",
    "document",
    "sticker",
    "location",
    "contacts",
    "interactive",
    "poll",
    "reaction",
    "template",
    "order",
    "system",
    "unsupported",
]
MEDIA_TYPES: frozenset[MessageType] = frozenset({"image", "audio", "video", "document", "sticker"})
CAPTIONED_TYPES: frozenset[MessageType] = frozenset({"image", "video", "document"})


class Part(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class Location(Part):
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    name: str | None = None
    address: str | None = None
    url: Annotated[str | UnsetType, Meta(description="A received place's web page.")] = UNSET


class ContactCard(Part):
    name: str
    phones: list[str] = []
    vcard: str | None = None


class Choice(Part):
    id: str
    title: str
    description: str | None = None


class Link(Part, omit_defaults=True):
    """A button that opens an address (`https:`, `tel:`) or copies a code. It has no answer."""

    title: str
    url: str | None = None
    code: str | None = None


class Section(Part):
    rows: list[Choice]
    title: str | None = None


class Interactive(Part, omit_defaults=True):
    """Buttons or a list on offer, a request for a phone number, or an answer (`…_reply`)."""

    type: Literal["buttons", "list", "contact_request", "button_reply", "list_reply", "flow_reply"]
    id: str | None = None
    title: str | None = None
    description: str | None = None
    response: dict[str, Any] | None = None
    header: str | None = None
    footer: str | None = None
    buttons: list[Choice] | None = None
    links: list[Link] | None = None
    button: str | None = None
    sections: list[Section] | None = None


class Poll(Part):
    """A poll, or with `selected` a vote in the poll that `reply_to` names."""

    question: str = ""
    options: list[str] = []
    multiple: bool = False
    selected: list[str] | None = None


class Reaction(Part):
    """An empty `emoji` takes a reaction back. Connectors read and fill `wa_message_id` alone."""

    emoji: str
    message_id: str | None = None
    wa_message_id: str | None = None


class Template(Part):
    name: str
    language: str
    components: list[dict[str, Any]] = []


class Quoted(Struct, kw_only=True):
    """What the message in `reply_to` held. A connector gives it when the reply carries a copy."""

    type: MessageType
    body: str | None


class SystemNotice(Struct, kw_only=True):
    """What a `system` message tells. The ids are a person's, before and after a new number."""

    type: str
    old_id: str | None = None
    new_id: str | None = None


class LinkPreview(Struct, kw_only=True):
    url: str
    title: str
    description: str | None = None


class Extras(Struct, kw_only=True, omit_defaults=True):
    """What only some messages have."""

    location: Location | None = None
    contacts: list[ContactCard] | None = None
    interactive: Interactive | None = None
    poll: Poll | None = None
    reaction: Reaction | None = None
    template: Template | None = None
    order: dict[str, Any] | None = None
    # The catalogue item that the message shows or asks about, with the Cloud API's names.
    product: dict[str, Any] | None = None
    system: SystemNotice | None = None
    quoted: Quoted | None = None
    link: LinkPreview | None = None
    referral: dict[str, Any] | None = None
    from_username: str | None = None
    mentions: list[str] | None = None
    voice: bool = False
    view_once: bool = False
    forwarded: bool = False
    frequently_forwarded: bool = False
    # The provider's own name for a kind that the gateway does not read.
    unsupported_type: str | None = None

    @property
    def file_may_leave(self) -> bool:
        """Whether its file may go to the AI, to Chatwoot, into an export or to another chat."""
        return not self.view_once


class Content(Extras, kw_only=True):
    type: MessageType
    body: str | None = None
    # For a send, and never shown: whether a preview was asked for, and the picture in `link`.
    link_preview: bool | None = None
    link_thumbnail: bytes | None = None

    @property
    def needs_target(self) -> bool:
        """A reaction or a vote, which means nothing without the message that it is about."""
        return bool(self.reaction or (self.poll and self.poll.selected is not None))


class Failure(Struct, kw_only=True):
    """`code` is the gateway's name for the cause, or Meta's number for it."""

    code: str | int
    title: str
    details: str | None = None
