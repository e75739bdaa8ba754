"""Turns an agent's message into WhatsApp messages, which hold one file each."""

import re

from gateway.chatwoot import choices
from gateway.chatwoot.editor import from_editor
from gateway.chatwoot.webhook import AgentMessage, Attachment
from gateway.connectors.base import Provider
from gateway.core.sending.validation import NewMessage
from gateway.model.addresses import INSTAGRAM, PHONE, address, chat_type_of, is_valid, split
from gateway.model.content import CAPTIONED_TYPES, ContactCard, Location, MessageType
from gateway.model.media import MediaSource
from gateway.model.text.parts import split_text

_TYPES: dict[str, MessageType] = {"image": "image", "audio": "audio", "video": "video"}
_MENTION = re.compile(r"(?<![^\s(*_~])@\+?([1-9][0-9]{7,14})(?![^\W_])")


def parts_of(message: AgentMessage, provider: Provider, chat_id: str) -> list[NewMessage]:
    is_whatsapp = split(chat_id)[1] != INSTAGRAM
    paragraphs, offered = choices.read_items(message.items)
    text = _joined(from_editor(message.content, styled=is_whatsapp), *paragraphs)
    parts = [_part(each, chat_id) for each in message.attachments]
    if offer := choices.as_interactive(text, offered, provider, chat_id):
        return [*parts, offer]
    text = _joined(text, choices.as_lines(offered))
    takes_caption = is_whatsapp and parts and parts[0].type in CAPTIONED_TYPES
    if takes_caption and len(text) <= provider.max_caption:
        parts[0].body = text or None
    else:
        parts[:0] = (NewMessage(to=chat_id, body=it) for it in split_text(text, provider.max_text))
    for part in parts if chat_type_of(chat_id) == "group" else ():
        _add_mentions(part)
    return parts


def _joined(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))


def _add_mentions(part: NewMessage) -> None:
    """WhatsApp shows a mention only where the text has the number without its plus."""
    numbers = [each for each in _MENTION.findall(part.body or "") if is_valid(each, PHONE)]
    if part.body and numbers:
        part.body = _MENTION.sub(r"@\1", part.body)
        part.mentions = [address(each, PHONE) for each in numbers]


def _part(file: Attachment, chat_id: str) -> NewMessage:
    title = file.fallback_title or ""
    if file.file_type == "location":
        place = Location(
            latitude=file.coordinates_lat or 0,
            longitude=file.coordinates_long or 0,
            name=title or None,
        )
        return NewMessage(to=chat_id, type="location", location=place)
    if file.file_type == "contact":
        card = ContactCard(name=title, phones=[title])
        return NewMessage(to=chat_id, type="contacts", contacts=[card])
    kind, source = _TYPES.get(file.file_type, "document"), MediaSource(url=file.data_url or "")
    # Chatwoot does not tell a recording from an audio file, and agents mostly record.
    return NewMessage(to=chat_id, type=kind, media=source, voice=kind == "audio")
