"""What a connector reports. Times are Unix milliseconds; ids come from `gateway.model.addresses`.

Reporting an update again is harmless: the core drops repeats.
"""

from typing import Any, Literal

from msgspec import Struct

from gateway.model.content import Content, Failure

AccountStatus = Literal["created", "pairing", "connected", "disconnected", "error"]


class Party(Struct, frozen=True):
    """A person or a group. `id` is the phone number's id whenever the number is known."""

    id: str
    # The same person's privacy id; the core joins the two into one chat.
    alias: str | None = None
    name: str | None = None


class RemoteMedia(Struct, kw_only=True):
    # Whatever the connector needs to fetch the file; it comes back in `FetchMedia`.
    source: str
    mime_type: str | None = None
    filename: str | None = None
    size: int | None = None
    # There is nothing to fetch: `source` is the id of a file that the gateway has.
    stored: bool = False


class Update(Struct, kw_only=True, tag=True, omit_defaults=True):
    pass


class MessageSeen(Update):
    """A message from someone else, or with `from_me` one that the owner sent another way."""

    wa_message_id: str
    chat: Party
    # None when `from_me`.
    sender: Party | None
    sent_at: int
    content: Content
    media: RemoteMedia | None = None
    # The WhatsApp id of the message quoted, or of the poll voted in.
    reply_to: str | None = None
    # Who wrote `content.quoted`, so that erasing them can reach it.
    quoted_from: str | None = None
    from_me: bool = False
    mentions_me: bool = False
    # Stored and searchable, but no event.
    history: bool = False
    # The content is still to come, under the same id. It then takes this message's place and has
    # an event of its own; with `history` too, that is the only event.
    placeholder: bool = False
    # For a placeholder whose content mostly follows within seconds: the core waits for that.
    content_follows: bool = False
    # For a further attachment of a message: that message's id. Its own id is from `part_id`.
    part_of: str | None = None
    # With `history`: it was made from an edit, so the message as it was sent may replace it.
    from_edit: bool = False
    # With `history`: orders the messages that have the same `sent_at`. From 0 to 999.
    place_in_second: int = 0


def part_id(wa_message_id: str, number: int) -> str:
    """The id of a message's further attachment, counted from 1. A message here holds one file."""
    return f"{wa_message_id}#{number}"


class HistoryFilled(Update):
    """The content of a message that came, or will come, as a placeholder with `history`."""

    wa_message_id: str
    content: Content
    media: RemoteMedia | None
    at: int
    # Without it, the content waits for its placeholder.
    chat: Party | None
    from_me: bool


class MessageEdited(Update):
    wa_message_id: str
    chat: Party
    # None when the owner did it.
    sender: Party | None
    body: str | None
    at: int
    # Stored without an event.
    history: bool = False


class MessageDeleted(Update):
    wa_message_id: str
    chat: Party
    # None when the owner did it.
    sender: Party | None
    at: int
    # The message may have further attachments, which go with it.
    with_parts: bool = False
    # Stored without an event.
    history: bool = False


class Receipt(Update):
    wa_message_id: str
    status: Literal["sent", "delivered", "read", "failed"]
    at: int
    # The gateway's own id, where the provider echoes it: it resolves a send that timed out.
    message_id: str | None = None
    # When given, a message that another tool sent is stored in this chat, so that it has events.
    chat: Party | None = None
    error: Failure | None = None
    # Stored without an event.
    history: bool = False


class ReadElsewhere(Update):
    """The owner read these incoming messages on the phone, or on another of their devices."""

    wa_message_ids: list[str]


class MembershipChanged(Update):
    chat: Party
    action: Literal["added", "removed"]
    participants: list[Party]
    actor: Party | None
    at: int


class ChatChanged(Update):
    """A chat exists under this name. With `history` it is stored without an event."""

    chat: Party
    history: bool = False
    # When it was renamed, where known: a late repeat then cannot undo a later name.
    at: int | None = None


class ChatSynced(Update):
    """A chat as the phone showed it. It follows that chat's messages in a chunk of history."""

    chat: Party
    # A username or a masked number, for a chat that has no name.
    handle: str | None = None
    last_message_at: int | None = None
    unread_count: int = 0
    # The WhatsApp ids of the latest unread messages, and of the first.
    unread_ids: list[str] = []
    # The count covers the messages up to this time.
    counted_at: int = 0


class PersonNamed(Update):
    """From history. It names the person's chat and past messages, if there are any."""

    id: str
    profile_name: str | None = None
    # In the phone's address book.
    saved_name: str | None = None


class IdentityLearnt(Update):
    """The person known as `alias` is `id` from now on."""

    alias: str
    id: str
    # No event, unless the chat has had live messages under the alias.
    history: bool = False


class IdChanged(Update):
    """Someone has a new number or id. Their chat follows, whichever id it is under."""

    earlier: list[str]
    person: Party
    # The WhatsApp id of the message that tells of it.
    notice: str


class MarketingChosen(Update):
    """Someone stopped or resumed the business's marketing messages, in WhatsApp itself."""

    person: Party
    opted_out: bool
    at: int


class CallOffered(Update):
    call_id: str
    caller: Party
    at: int
    video: bool = False
    group_id: str | None = None


class ConnectionChanged(Update):
    """Becomes a `connection.*` event when it differs from what the account shows already."""

    status: Literal["pairing", "connected", "disconnected", "error"]
    qr: str | None = None
    qr_expires_at: int | None = None
    phone_number: str | None = None
    # A short name for the cause (`logged_out`), and a sentence that an admin can act on.
    reason: str | None = None
    message: str | None = None
    # The connector has given up; it runs again when someone connects the account.
    halted: bool = False
    # The credentials are gone, so the next `connected` is a new set-up.
    revoked: bool = False


class AccessChanged(Update):
    """The provider took the account's access away, or gave it back."""

    granted: bool
    at: int
    # As in `ConnectionChanged`.
    reason: str | None = None
    message: str | None = None
    # Where given, it is only about the account with this number, or those of this app.
    phone_number: str | None = None
    app_id: str | None = None


class TemplateStatusChanged(Update):
    template_id: str
    name: str
    language: str
    status: str
    reason: str | None
    at: int


class TemplateFilled(Update):
    """The text of a template that is about to be sent by its name alone."""

    message_id: str
    body: str


class Unhandled(Update, tag="Unread"):  # Spools hold this tag.
    """Something malformed or unknown: kept and counted, with no event."""

    kind: str
    raw: Any = None


AnyUpdate = (
    MessageSeen
    | MessageEdited
    | MessageDeleted
    | Receipt
    | ReadElsewhere
    | MembershipChanged
    | ChatChanged
    | ChatSynced
    | PersonNamed
    | IdentityLearnt
    | IdChanged
    | HistoryFilled
    | MarketingChosen
    | CallOffered
    | ConnectionChanged
    | AccessChanged
    | TemplateStatusChanged
    | TemplateFilled
    | Unhandled
)
