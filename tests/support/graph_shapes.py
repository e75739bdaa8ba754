"""The request bodies that Meta documents, as types. Whatever else is sent is refused."""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType


def chars(most):
    return Annotated[str, Meta(min_length=1, max_length=most)]


def some(kind, most):
    return Annotated[list[kind], Meta(min_length=1, max_length=most)]


Text = chars(4096)
Decimal = Annotated[str, Meta(pattern=r"^-?[0-9]+(\.[0-9]+)?$")]


class Strict(Struct, kw_only=True, forbid_unknown_fields=True):
    """An optional field may be absent, but not null."""


class Body(Strict):
    body: Text
    preview_url: bool = False


class Sticker(Strict):
    id: Text


class Audio(Sticker):
    voice: bool = False


class Picture(Sticker):
    caption: chars(1024) = ""


class Document(Picture):
    filename: chars(240) = ""


class Location(Strict):
    latitude: Decimal
    longitude: Decimal
    name: Text = ""
    address: Text = ""


class Name(Strict):
    formatted_name: Text
    first_name: Text
    last_name: Text = ""


class Phone(Strict):
    phone: Text
    wa_id: Annotated[str, Meta(pattern="^[0-9]+$")] = ""


class Card(Strict):
    name: Name
    phones: list[Phone] = []


class Context(Strict):
    message_id: Text


class Reaction(Context):
    emoji: str


class Language(Strict):
    code: Text
    policy: Literal["deterministic"]


class Template(Strict):
    name: Text
    language: Language
    components: list[dict[str, Any]] = []


class Words(Strict):
    text: Text


class Footer(Strict):
    text: chars(60)


class Header(Footer):
    type: Literal["text"]


class Reply(Strict):
    id: chars(256)
    title: chars(20)


class Button(Strict):
    type: Literal["reply"]
    reply: Reply


class Row(Strict):
    id: chars(200)
    title: chars(24)
    description: chars(72) = ""


class Section(Strict):
    rows: some(Row, 10)
    title: chars(24) = ""


class ButtonsAction(Strict):
    buttons: some(Button, 3)


class ListAction(Strict):
    button: chars(20)
    sections: some(Section, 10)


class Offer(Strict, kw_only=True):
    body: Words
    header: Header | UnsetType = UNSET
    footer: Footer | UnsetType = UNSET


class Buttons(Offer, tag="button"):
    action: ButtonsAction


class List(Offer, tag="list"):
    action: ListAction


class ContactAction(Strict):
    name: Literal["request_contact_info"]


class ContactRequest(Strict, tag="request_contact_info"):
    body: Words
    action: ContactAction


class Envelope(Strict, kw_only=True):
    messaging_product: Literal["whatsapp"]
    recipient_type: Literal["individual", "group"]
    type: str
    to: Annotated[str, Meta(pattern="^[A-Za-z0-9+=_-]+$")] = ""
    recipient: Annotated[str, Meta(pattern=r"^[A-Z]{2}\.[A-Za-z0-9.]+$")] = ""
    context: Context | UnsetType = UNSET
    biz_opaque_callback_data: chars(512) = ""


CONTENTS = {
    "text": Body,
    "image": Picture,
    "video": Picture,
    "audio": Audio,
    "document": Document,
    "sticker": Sticker,
    "location": Location,
    "contacts": some(Card, 257),
    "reaction": Reaction,
    "template": Template,
    "interactive": Buttons | List | ContactRequest,
}


class Typing(Strict):
    type: Literal["text"]


class Read(Context):
    messaging_product: Literal["whatsapp"]
    status: Literal["read"]
    typing_indicator: Typing | UnsetType = UNSET


class Registration(Strict):
    messaging_product: Literal["whatsapp"]
    pin: Annotated[str, Meta(pattern="^[0-9]{6}$")]


class Sync(Strict):
    messaging_product: Literal["whatsapp"]
    sync_type: Literal["smb_app_state_sync", "history"]


class NewTemplate(Strict):
    name: Annotated[str, Meta(pattern="^[a-z0-9_]{1,512}$")]
    language: Text
    category: Literal["AUTHENTICATION", "MARKETING", "UTILITY"]
    components: some(dict[str, Any], 10)
    parameter_format: Literal["NAMED", "POSITIONAL"] = "POSITIONAL"
    message_send_ttl_seconds: int = 0


class Link(Strict):
    url: Annotated[str, Meta(pattern="^https?://")]


class Attachment(Strict):
    type: Literal["image"]
    payload: Link


class Direct(Strict):
    text: chars(1000) = ""
    attachment: Attachment | UnsetType = UNSET


class InstagramUser(Strict):
    id: Annotated[str, Meta(pattern="^[0-9]+$")]


class InstagramSend(Strict):
    recipient: InstagramUser
    message: Direct | UnsetType = UNSET
    sender_action: Literal["mark_seen", "typing_on", "typing_off"] | UnsetType = UNSET
