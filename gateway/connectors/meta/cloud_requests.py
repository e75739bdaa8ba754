"""Builds the bodies that the Cloud API's `messages` endpoint takes."""

from typing import Any

from gateway.connectors.meta.json_fields import Fields
from gateway.connectors.meta.templates import language_code
from gateway.connectors.vcards import read_card
from gateway.model.addresses import BSUID, GROUP, PHONE, split
from gateway.model.commands import Send
from gateway.model.content import Choice, ContactCard, Content, Interactive
from gateway.model.failures import refused
from gateway.model.phone_numbers import parse_phone_number


def message_body(send: Send, media_id: str | None = None) -> Fields:
    """`media_id` is Meta's id for `send.media`. Raises ConnectorError for what it cannot say."""
    user, server = split(send.chat_id)
    kind = send.content.type
    body = {
        "messaging_product": "whatsapp",
        "recipient_type": "group" if server == GROUP else "individual",
        # Without the plus, Meta may put the business's own country code in front.
        "recipient" if server == BSUID else "to": f"+{user}" if server == PHONE else user,
        "type": kind,
        kind: _media(send, media_id) if media_id else _content(send),
        "biz_opaque_callback_data": send.message_id,
    }
    if send.target and kind != "reaction":
        body["context"] = {"message_id": send.target.wa_message_id}
    return body


def read_body(wa_message_id: str, *, typing: bool = False) -> Fields:
    body: Fields = {"messaging_product": "whatsapp", "status": "read", "message_id": wa_message_id}
    return body | {"typing_indicator": {"type": "text"}} if typing else body


def _media(send: Send, media_id: str) -> Fields:
    content = send.content
    return _given(
        id=media_id,
        caption=content.body if content.type in ("image", "video", "document") else None,
        filename=send.media.filename if send.media and content.type == "document" else None,
        voice=True if content.voice and content.type == "audio" else None,
    )


def _content(send: Send) -> Any:
    match send.content:
        case Content(type="text", body=str(body)):
            has_link = "https://" in body or "http://" in body
            return {
                "body": body,
                "preview_url": has_link and send.content.link_preview is not False,
            }
        case Content(type="location", location=place) if place:
            # Meta's schema wants the coordinates as strings.
            return _given(
                latitude=f"{place.latitude:.7f}".rstrip("0").rstrip("."),
                longitude=f"{place.longitude:.7f}".rstrip("0").rstrip("."),
                name=place.name,
                address=place.address,
            )
        case Content(type="contacts", contacts=cards) if cards:
            return [_card(card) for card in cards]
        case Content(type="reaction", reaction=reaction) if reaction:
            target = send.target.wa_message_id if send.target else reaction.wa_message_id
            return {"message_id": target, "emoji": reaction.emoji}
        case Content(type="interactive", interactive=offer, body=body) if offer:
            return _interactive(offer, body)
        case Content(type="template", template=template) if template:
            language = {"code": language_code(template.language), "policy": "deterministic"}
            return _given(name=template.name, language=language, components=template.components)
    raise refused("unsupported", f"The Cloud API cannot send this {send.content.type} message.")


def _card(card: ContactCard) -> Fields:
    # Meta refuses a formatted name that comes without one of its parts.
    first_name, _, last_name = card.name.strip().partition(" ")
    name = _given(formatted_name=card.name, first_name=first_name, last_name=last_name)
    # It takes no vCard either, so a card given as one keeps just its numbers.
    phones = card.phones or read_card(card.name, card.vcard or "").phones
    return _given(name=name, phones=[_phone(typed) for typed in phones])


def _phone(typed: str) -> Fields:
    """With `wa_id` the card offers to write to the number, in place of inviting it."""
    try:
        return {"phone": typed, "wa_id": parse_phone_number(typed)}
    except ValueError:
        return {"phone": typed}


def _interactive(offer: Interactive, body: str | None) -> Fields:
    if offer.type == "contact_request":
        name = "request_contact_info"
        return {"type": name, "body": {"text": body}, "action": {"name": name}}
    action: Fields
    if offer.type == "buttons":
        replies = [{"id": button.id, "title": button.title} for button in offer.buttons or ()]
        action = {"buttons": [{"type": "reply", "reply": reply} for reply in replies]}
    else:
        sections = [
            _given(title=section.title, rows=[_row(row) for row in section.rows])
            for section in offer.sections or ()
        ]
        action = {"button": offer.button, "sections": sections}
    return _given(
        type="button" if offer.type == "buttons" else "list",
        header=offer.header and {"type": "text", "text": offer.header},
        body={"text": body},
        footer=offer.footer and {"text": offer.footer},
        action=action,
    )


def _row(row: Choice) -> Fields:
    return _given(id=row.id, title=row.title, description=row.description)


def _given(**values: Any) -> Fields:
    """Meta refuses null and empty values where it would accept their absence."""
    return {name: value for name, value in values.items() if value}
