"""What a connector can be asked to do. All of it is plain data, so it can cross processes."""

from functools import cache
from typing import Any, Generic, Literal, TypeVar, get_args

import msgspec
from msgspec import Struct

from gateway.model.content import Content
from gateway.model.media import MediaRef
from gateway.model.updates import Party

Result = TypeVar("Result")


class Command(Struct, Generic[Result], kw_only=True, tag=True):
    pass


class LocalMedia(Struct, kw_only=True):
    path: str
    mime_type: str
    filename: str | None
    size: int
    # A signed link to the file, for providers that fetch it themselves.
    url: str
    seconds: int | None = None
    width: int | None = None
    height: int | None = None
    thumbnail: bytes | None = None
    waveform: bytes | None = None
    animated: bool = False


class MessageRef(Struct, kw_only=True):
    wa_message_id: str
    # None for the account's own message.
    sender_id: str | None
    body: str | None = None
    # For a quote: what the message held, and its chat when that is another.
    content: Content | None = None
    file: MediaRef | None = None
    thumbnail: bytes | None = None
    chat_id: str | None = None


class Sent(Struct, kw_only=True):
    wa_message_id: str
    # Where it went, when the provider knows the recipient by another id.
    chat: Party | None = None
    # The provider has it, and has yet to decide: a receipt will tell.
    held: bool = False


class Send(Command[Sent]):
    """Never safe to repeat."""

    message_id: str
    chat_id: str
    content: Content
    media: LocalMedia | None = None
    # The message quoted, reacted to or voted in.
    target: MessageRef | None = None
    # How often it has been put off.
    tries: int = 0
    # For a template to someone who has opted out. Only the provider knows its category.
    unless_marketing: bool = False
    # For a promotion to a number whose owner may have opted out under a hidden id.
    look_up_first: bool = False


class Edit(Command[None]):
    chat_id: str
    target: MessageRef
    content: Content


class Delete(Command[None]):
    chat_id: str
    target: MessageRef


class MarkRead(Command[None]):
    chat_id: str
    # Oldest first.
    messages: list[MessageRef]


class ShowTyping(Command[None]):
    chat_id: str
    state: Literal["typing", "recording", "paused"] = "typing"
    # The WhatsApp id of the chat's latest incoming message, which the Cloud API asks for.
    answering: str | None = None


class Fetched(Struct, kw_only=True):
    mime_type: str | None = None
    # Filled in by the core.
    size: int = 0


class CheckAccess(Command[bool]):
    """Whether the provider still lets the account's credentials use its number."""


class FetchMedia(Command[Fetched]):
    """Writes the file to `path`. Refused with `media_too_large` past `max_bytes`."""

    source: str
    path: str
    max_bytes: int


class RequestPairCode(Command[str]):
    phone_number: str


class Logout(Command[None]):
    """Unlinks the device and forgets its credentials."""


class Contact(Struct, kw_only=True):
    id: str
    phone_number: str | None
    name: str | None


class ListContacts(Command[list[Contact]]):
    pass


class LookUpNumber(Command[Party | None]):
    """None when the number is not on WhatsApp."""

    phone_number: str


class GetPicture(Command[str | None]):
    """The address of a profile picture at WhatsApp; None when there is none or it is hidden."""

    chat_id: str


class Participant(Struct, kw_only=True):
    id: str
    phone_number: str | None
    is_admin: bool = False
    # Why a change to this participant was refused.
    error: str | None = None


class Group(Struct, kw_only=True):
    chat_id: str
    name: str
    description: str | None = None
    participants: list[Participant] = []
    # Whether only admins can write, and whether only they can change the group's details.
    announce_only: bool = False
    locked: bool = False
    disappearing_seconds: int = 0


class ListGroups(Command[list[Group]]):
    pass


class GetGroup(Command[Group]):
    chat_id: str


class CreateGroup(Command[Group]):
    name: str
    participant_ids: list[str]


class RenameGroup(Command[None]):
    chat_id: str
    name: str


class ChangeParticipants(Command[list[Participant]]):
    chat_id: str
    action: Literal["add", "remove", "promote", "demote"]
    participant_ids: list[str]


class GetInviteLink(Command[str]):
    chat_id: str
    reset: bool = False


class LeaveGroup(Command[None]):
    chat_id: str


class JoinGroup(Command[str]):
    """Gives the group's id, also when an admin has yet to approve."""

    invite_code: str


class ChangeGroup(Command[None]):
    """None leaves a detail as it is. The picture is a square JPEG."""

    chat_id: str
    description: str | None = None
    picture: bytes | None = None
    announce_only: bool | None = None
    locked: bool | None = None


class SetDisappearingTimer(Command[None]):
    chat_id: str
    seconds: int


class BlockContact(Command[None]):
    person_id: str
    blocked: bool


class ListBlockedContacts(Command[list[Contact]]):
    pass


class Profile(Struct, kw_only=True):
    name: str | None
    about: str | None


class GetProfile(Command[Profile]):
    pass


class ChangeProfile(Command[None]):
    """None leaves a detail as it is. The picture is a square JPEG."""

    name: str | None = None
    about: str | None = None
    picture: bytes | None = None


class PostStatus(Command[Sent]):
    """Never safe to repeat."""

    content: Content
    background_rgb: int
    media: LocalMedia | None = None


class DeleteStatus(Command[None]):
    wa_message_id: str


class RejectCall(Command[None]):
    call_id: str
    caller_id: str


# What a phone can do, real or simulated.
OF_A_PHONE: frozenset[type[Command[Any]]] = frozenset(
    {
        Send,
        Edit,
        Delete,
        MarkRead,
        ShowTyping,
        ListContacts,
        LookUpNumber,
        GetPicture,
        ListGroups,
        GetGroup,
        CreateGroup,
        RenameGroup,
        ChangeParticipants,
        GetInviteLink,
        LeaveGroup,
        JoinGroup,
        ChangeGroup,
        SetDisappearingTimer,
        BlockContact,
        ListBlockedContacts,
        GetProfile,
        ChangeProfile,
        PostStatus,
        DeleteStatus,
        RejectCall,
    }
)


def decode_command(encoded: bytes) -> Command[Any]:
    """The reverse of `msgspec.json.encode(command)`."""
    fields = msgspec.json.decode(encoded)
    kinds = {kind.__name__: kind for kind in Command.__subclasses__()}
    command: Command[Any] = msgspec.convert(fields, kinds[fields["type"]])
    return command


def decode_result(command: Command[Result], encoded: bytes) -> Result:
    result: Result = msgspec.json.decode(encoded, type=_result_type(command.__class__.__name__))
    return result


@cache
def _result_type(name: str) -> Any:
    kind: Any = next(kind for kind in Command.__subclasses__() if kind.__name__ == name)
    return get_args(kind.__orig_bases__[0])[0]
