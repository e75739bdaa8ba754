"""Checks a message as a caller wrote it, and makes its content."""

from collections.abc import Iterator
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import astuple

from gateway.base import clock
from gateway.base.errors import Detail, Invalid, Unsupported
from gateway.base.inputs import Input
from gateway.connectors.base import Provider
from gateway.core.messages.queries import load_message
from gateway.core.messages.recipients import Recipients
from gateway.core.messages.rows import content_of, media_of
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.content import (
    CAPTIONED_TYPES,
    MEDIA_TYPES,
    ContactCard,
    Content,
    Interactive,
    Location,
    MessageType,
    Poll,
    Reaction,
    Template,
)
from gateway.model.media import MediaSource
from gateway.model.messages import MessageRow

# A message of one of these types has its content in the field of that name.
_PARTS = ("location", "contacts", "interactive", "poll", "reaction", "template")
_WITHOUT_TEXT = ("audio", "sticker", "contacts")
_LONGEST_EMOJI = 16
_MOST_PHONES = 512
_LONGEST_QUESTION, _LONGEST_OPTION = 255, 100


class Composed(Input, kw_only=True):
    """What a message holds, whoever it is to or from."""

    type: MessageType = "text"
    body: Annotated[str, Meta(description="The text, or the caption.")] | None = None
    reply_to: Annotated[str, Meta(description="A message_id or a wa_message_id.")] | None = None
    mentions: Annotated[list[str], Meta(max_length=1024)] | None = None
    media: MediaSource | None = None
    voice: Annotated[bool, Meta(description="Makes audio a voice note.")] = False
    location: Location | None = None
    contacts: Annotated[list[ContactCard], Meta(max_length=250)] | None = None
    interactive: Interactive | None = None
    poll: Poll | None = None
    reaction: Reaction | None = None
    template: Template | None = None


class Sendable(Composed, kw_only=True):
    """A send without its recipient and its time."""

    forward: Annotated[str, Meta(description="The message_id of a message to forward.")] | None = (
        None
    )
    link_preview: Annotated[bool, Meta(description="For the first link in a text.")] | None = None
    expires_in_seconds: Annotated[int, Meta(ge=1, le=30 * 86_400)] | None = None
    typing_seconds: Annotated[int, Meta(ge=0, le=20)] | None = None
    promotional: bool = False


class NewMessage(Sendable, kw_only=True):
    to: Annotated[str, Meta(description="A phone number as people type it, or a chat id.")]
    send_at: clock.Timestamp | None = None


def content_to_send(provider: Provider, new: Composed, recipients: Recipients) -> Content:
    """Raises Invalid or Unsupported."""
    if new.type not in provider.sends:
        advice = f"A {provider.name} account sends: {', '.join(sorted(provider.sends))}."
        raise Unsupported(f"{new.type} cannot be sent. {advice}", [Detail("type", advice)])
    content = compose(new, recipients)
    if content.interactive and content.interactive.type.endswith("_reply"):
        raise Invalid.field("interactive.type", "Use buttons, list or contact_request.")
    if content.contacts:
        if sum(len(card.phones) for card in content.contacts) > _MOST_PHONES:
            raise Invalid.field("contacts", f"At most {_MOST_PHONES} numbers. Split the message.")
        content.contacts = [recipients.card(each) for each in content.contacts]
    check_text(provider, content)
    provider.check(content)
    if problems := list(_problems(content)):
        raise Invalid(*problems)
    return content


def check_link_preview(provider: Provider, new: NewMessage) -> None:
    if new.link_preview and provider.link_previews is None:
        advice = f"On {provider.name} accounts the app decides by itself. Leave this field out."
        raise Unsupported(
            f"link_preview is not offered. {advice}", [Detail("link_preview", advice)]
        )


def compose(new: Composed, recipients: Recipients) -> Content:
    """Checks that the fields fit the type. Raises Invalid."""
    parts = {name: getattr(new, name) for name in _PARTS}
    parts |= {name: None for name in _PARTS if name != new.type and _is_empty(parts[name])}
    for name, part in parts.items():
        if name == new.type and not part:
            raise Invalid.field(name, f"A message of type {name} needs this field.")
        if name != new.type and part is not None:
            raise Invalid.field(name, f'Set "type": "{name}", or leave this field out.')
    if new.type in MEDIA_TYPES and new.media is None:
        raise Invalid.field(
            "media", f"A message of type {new.type} needs a url, base64 or id here."
        )
    if new.type not in MEDIA_TYPES and new.media is not None:
        raise Invalid.field("media", f'Set "type" to one of: {", ".join(sorted(MEDIA_TYPES))}.')
    if new.voice and new.type != "audio":
        raise Invalid.field("voice", 'Set "type": "audio", or leave this field out.')
    mentions = recipients.people(new.mentions or [], "mentions")
    unique = list(dict.fromkeys(mentions)) or None
    content = Content(type=new.type, body=new.body, mentions=unique, voice=new.voice, **parts)
    if content.reaction:
        content.body = content.reaction.emoji
    elif poll := content.poll:
        content.body = poll.question if poll.selected is None else ", ".join(poll.selected)
    return content


def fields_to_send(row: MessageRow) -> dict[str, Any]:
    """The reverse of `compose`: the fields of a request that sends a stored message's content."""
    content, file = content_of(row), media_of(row)
    same = {name: getattr(content, name) for name in ("type", "body", "voice")}
    same |= {name: getattr(content, name) for name in _PARTS if name == content.type}
    return same | {"media": MediaSource(id=file.id, filename=file.filename) if file else None}


def _is_empty(part: Struct | list[ContactCard] | None) -> bool:
    """A form sends the fields of every kind, with nothing in those that it does not use."""
    if isinstance(part, list):
        return all(map(_is_empty, part))
    return part is None or not any(astuple(part))


def check_text(provider: Provider, content: Content) -> None:
    if content.type == "text" and not (content.body or "").strip():
        raise Invalid.field("body", "Give the text to send.")
    most = provider.max_caption if content.type in CAPTIONED_TYPES else provider.max_text
    if len(content.body or "") > most:
        raise Invalid.field("body", f"At most {most} characters. Split the text.")


def link_target(
    tx: Transaction,
    caller: Caller,
    account_id: str,
    chat_id: str,
    content: Content,
    reply_to: str | None,
) -> Record | None:
    """The message quoted, reacted to or voted in. Completes `content` from it. Raises Invalid."""
    target_id, field, may_read = reply_to, "reply_to", "messages:read" in caller.scopes
    if content.reaction:
        target_id = content.reaction.message_id or content.reaction.wa_message_id or reply_to
        field = "reaction.message_id"
    if not target_id and not content.needs_target:
        return None
    if not (target := load_message(tx, account_id, target_id or "")):
        raise Invalid.field(field, "Give the message_id of one of this account's messages.")
    if content.needs_target and target.chat_id != chat_id:
        which = f": {target.chat_id}" if may_read else ""
        raise Invalid.field(field, f"That message is in another chat{which}.")
    if content.needs_target and target.deleted_at:
        raise Invalid.field(field, "That message was deleted.")
    if content.reaction:
        content.reaction = Reaction(
            emoji=content.reaction.emoji, message_id=target.id, wa_message_id=target.wa_message_id
        )
    elif content.poll and content.poll.selected is not None:
        content.poll = _vote(content_of(target._asdict()).poll, content.poll.selected, may_read)
    return target


def _vote(poll: Poll | None, selected: list[str], may_read: bool) -> Poll:
    if poll is None or poll.selected is not None:
        raise Invalid.field("reply_to", "A vote needs the message_id of its poll here.")
    if not set(selected) <= set(poll.options) or len(set(selected)) < len(selected):
        options = ", ".join(poll.options) if may_read else "the poll's options"
        raise Invalid.field("poll.selected", f"Choose, once each, from: {options}.")
    if len(selected) > 1 and not poll.multiple:
        raise Invalid.field("poll.selected", "This poll takes one answer.")
    return Poll(
        question=poll.question, options=poll.options, multiple=poll.multiple, selected=selected
    )


def _problems(content: Content) -> Iterator[Detail]:
    """What no provider would take, or would drop without a word."""
    if content.body and content.type in _WITHOUT_TEXT:
        yield Detail("body", f"WhatsApp shows no text with {content.type}. Send it separately.")
    if content.reaction and not _may_be_emoji(content.reaction.emoji):
        yield Detail("reaction.emoji", 'Give one emoji, such as 👍, or "" to remove a reaction.')
    for index, card in enumerate(content.contacts or ()):
        if not card.name.strip():
            yield Detail(f"contacts[{index}].name", "Give the name to show.")
        if not card.phones and not card.vcard:
            yield Detail(f"contacts[{index}].phones", "Give a phone number, or a vcard.")
    if content.poll and content.poll.selected is None:
        yield from _poll_problems(content.poll)
    if offer := content.interactive:
        if not (content.body or "").strip():
            yield Detail("body", "Give the text to show above the choices.")
        if offer.links:
            yield Detail("interactive.links", "These cannot be sent. Put the link in the body.")
        if offer.type == "buttons" and not offer.buttons:
            yield Detail("interactive.buttons", "Give at least one button.")
        if offer.type == "list" and not any(section.rows for section in offer.sections or ()):
            yield Detail("interactive.sections", "Give at least one section with a row.")
    if content.template and not (content.template.name and content.template.language):
        yield Detail("template", "Give the template's name and its language, such as en_US.")


def _poll_problems(poll: Poll) -> Iterator[Detail]:
    if not 1 <= len(poll.question.strip()) <= _LONGEST_QUESTION:
        yield Detail("poll.question", f"Give a question of {_LONGEST_QUESTION} characters at most.")
    if len(poll.options) < 2 or len(set(poll.options)) < len(poll.options):
        yield Detail("poll.options", "Give two or more options, each different.")
    elif not all(1 <= len(option.strip()) <= _LONGEST_OPTION for option in poll.options):
        yield Detail("poll.options", f"Give each option 1 to {_LONGEST_OPTION} characters.")


def _may_be_emoji(text: str) -> bool:
    """Catches words and `:shortcodes:`. New emoji appear every year, so there is no list."""
    is_wordy = any(letter.isascii() and letter not in "#*0123456789" for letter in text)
    return not text or not (is_wordy or text.isascii() or len(text) > _LONGEST_EMOJI)
