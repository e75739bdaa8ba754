"""Turns an agent's message into WhatsApp messages, which hold one file each."""

from gateway.chatwoot.webhook import AgentMessage, Attachment
from gateway.connectors.base import Provider
from gateway.core.sending.validation import NewMessage
from gateway.model.addresses import INSTAGRAM, split
from gateway.model.content import CAPTIONED_TYPES, ContactCard, Location, MessageType
from gateway.model.media import MediaSource
from gateway.model.text.markdown import from_markdown
from gateway.model.text.parts import split_text

_TYPES: dict[str, MessageType] = {"image": "image", "audio": "audio", "video": "video"}


def parts_of(message: AgentMessage, provider: Provider, chat_id: str) -> list[NewMessage]:
    is_whatsapp = split(chat_id)[1] != INSTAGRAM
    text = from_markdown(message.content, styled=is_whatsapp)
    parts = [_part(each, chat_id) for each in message.attachments]
    takes_caption = is_whatsapp and parts and parts[0].type in CAPTIONED_TYPES
    if takes_caption and len(text) <= provider.max_caption:
        parts[0].body = text or None
        return parts
    return [
        NewMessage(to=chat_id, body=each) for each in split_text(text, provider.max_text)
    ] + parts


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
