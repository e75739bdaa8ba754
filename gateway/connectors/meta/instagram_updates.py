"""Translates one item of an Instagram entry's `messaging` into updates."""

from typing import Any

from msgspec.structs import replace

from gateway.connectors.meta.json_fields import (
    Fields,
    UnhandledItem,
    fields,
    identifier,
    items,
    moment,
    required,
    storable,
    text,
    unhandled,
)
from gateway.model.addresses import INSTAGRAM, address
from gateway.model.content import Content, Interactive, MessageType, Reaction
from gateway.model.updates import (
    AnyUpdate,
    MessageDeleted,
    MessageEdited,
    MessageSeen,
    Party,
    Receipt,
    RemoteMedia,
    part_id,
)

_ATTACHMENTS: dict[str, MessageType] = {
    "image": "image",
    "audio": "audio",
    "video": "video",
    "file": "document",
    "ig_reel": "video",
    "reel": "video",
}


def read_messaging(item: Any, own_id: str, at: int) -> list[AnyUpdate]:
    """Never empty and never raises: what gives no other update comes back as `Unhandled`."""
    try:
        return _read(fields(item), own_id, at)
    except UnhandledItem:
        return [unhandled("messaging", item)]


def _read(item: Fields, own_id: str, at: int) -> list[AnyUpdate]:
    at = moment(item.get("timestamp"), at)
    message = fields(item.get("message"))
    author = required(fields(item.get("sender")).get("id"))
    from_me = author == own_id or bool(message.get("is_echo"))
    other = required(fields(item.get("recipient")).get("id")) if from_me else author
    chat = Party(address(other, INSTAGRAM))
    sender = None if from_me else chat

    def seen(mid: str, content: Content, media: RemoteMedia | None = None) -> MessageSeen:
        return MessageSeen(
            wa_message_id=mid,
            chat=chat,
            sender=sender,
            sent_at=at,
            content=content,
            media=media,
            reply_to=identifier(fields(message.get("reply_to")).get("mid")),
            from_me=from_me,
        )

    if message:
        mid = required(message.get("mid"))
        if message.get("is_deleted"):
            return [
                MessageDeleted(wa_message_id=mid, chat=chat, sender=sender, at=at, with_parts=True)
            ]
        parts = _parts(message)
        updates: list[AnyUpdate] = [seen(mid, *parts[0])]
        for number, part in enumerate(parts[1:], 1):
            updates.append(replace(seen(part_id(mid, number), *part), part_of=mid))
        if any(content.type == "unsupported" for content, _ in parts):
            updates.append(unhandled("unsupported", item))
        return updates
    if postback := fields(item.get("postback")):
        answer = _answer(postback, postback.get("title"))
        answer.referral = storable(fields(postback.get("referral"))) or None
        return [seen(required(postback.get("mid")), answer)]
    if reaction := fields(item.get("reaction")):
        mid = required(reaction.get("mid"))
        emoji = "" if reaction.get("action") == "unreact" else text(reaction.get("emoji")) or "❤️"
        given = Reaction(emoji=emoji, wa_message_id=mid)
        # A reaction has no id of its own.
        return [seen(f"{mid}#{at}", Content(type="reaction", body=emoji, reaction=given))]
    if edit := fields(item.get("message_edit")):
        mid, body = required(edit.get("mid")), text(edit.get("text"))
        if body is None:
            raise UnhandledItem
        return [MessageEdited(wa_message_id=mid, chat=chat, sender=sender, body=body, at=at)]
    if from_me:
        raise UnhandledItem
    mid = required(fields(item.get("read")).get("mid"))
    return [Receipt(wa_message_id=mid, status="read", at=at)]


def _parts(message: Fields) -> list[tuple[Content, RemoteMedia | None]]:
    """One for each attachment, since a message here holds one file. The first has the text."""
    body = text(message.get("text"))
    if quick_reply := fields(message.get("quick_reply")):
        return [(_answer(quick_reply, body), None)]
    parts = [_attachment(fields(attached)) for attached in items(message.get("attachments"))]
    if not parts:
        unsupported = Content(type="unsupported", unsupported_type="unknown")
        parts = [(Content(type="text") if body else unsupported, None)]
    content = parts[0][0]
    content.body = body
    if referral := fields(message.get("referral")):
        content.referral = storable(referral)
    elif story := fields(fields(message.get("reply_to")).get("story")):
        content.referral = {"source_type": "story", "story": storable(story)}
    return parts


def _attachment(attached: Fields) -> tuple[Content, RemoteMedia | None]:
    kind = identifier(attached.get("type")) or "unknown"
    url = text(fields(attached.get("payload")).get("url"))
    if url and kind in _ATTACHMENTS:
        return Content(type=_ATTACHMENTS[kind]), RemoteMedia(source=url)
    shared = {"source_type": kind, "source_url": url} if url else None
    return Content(type="unsupported", unsupported_type=kind, referral=shared), None


def _answer(chosen: Fields, title: Any) -> Content:
    answer = Interactive(type="button_reply", id=text(chosen.get("payload")), title=text(title))
    return Content(type="interactive", body=answer.title, interactive=answer)
