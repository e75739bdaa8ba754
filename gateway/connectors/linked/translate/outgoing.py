"""Builds the protobuf for what the gateway sends."""

from typing import Any

from gateway.base import clock
from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate.context import Timer, TranslationContext
from gateway.connectors.linked.translate.incoming import LATE
from gateway.connectors.linked.translate.quotes import (
    contacts_part,
    location_part,
    poll_part,
    quoted_message,
)
from gateway.model import addresses
from gateway.model.commands import Delete, Edit, LocalMedia, MessageRef, PostStatus, Send
from gateway.model.content import Content
from gateway.model.failures import refused

# Phones play a voice note only under exactly this type.
_VOICE_NOTE = "audio/ogg; codecs=opus"
_OPAQUE = 0xFF000000


def build_message(
    send: Send,
    uploaded: wire.UploadResponse | None,
    context: TranslationContext,
    timer: Timer | None = None,
) -> e2e.Message:
    content, target = send.content, send.target
    if content.reaction and target:
        key = _key(send.chat_id, target, context)
        return e2e.Message(
            reactionMessage={
                "key": key,
                "text": content.reaction.emoji,
                "senderTimestampMS": context.now,
            }
        )
    context_info = _mentions(content) | (_quote(target, context) if target else {})
    if content.forwarded:
        context_info |= {"isForwarded": True, "forwardingScore": 1}
    if timer and timer.seconds:
        context_info |= {
            "expiration": timer.seconds,
            "ephemeralSettingTimestamp": timer.set_at or None,
        }
    if content.type == "text":
        return _text(content, context_info)
    if send.media and uploaded:
        field, part = f"{content.type}Message", _media(content, send.media, uploaded, context)
    elif content.location:
        field, part = "locationMessage", location_part(content.location, content.body)
    elif content.contacts:
        field, part = contacts_part(content.contacts)
    elif content.poll:
        field, part = "pollCreationMessage", poll_part(content.poll)
    else:
        raise refused("unsupported", f"A linked number cannot send this {content.type} message.")
    return e2e.Message(**{field: part | {"contextInfo": context_info or None}})


def build_status(
    post: PostStatus, uploaded: wire.UploadResponse | None, context: TranslationContext
) -> e2e.Message:
    content = post.content
    if post.media and uploaded:
        part = _media(content, post.media, uploaded, context)
        return e2e.Message(**{f"{content.type}Message": part})
    colors = {"backgroundArgb": _OPAQUE | post.background_rgb, "textArgb": _OPAQUE | 0xFFFFFF}
    return e2e.Message(extendedTextMessage={"text": content.body, "font": "SYSTEM"} | colors)


def build_timer_setting(seconds: int, context: TranslationContext) -> e2e.Message:
    setting = {
        "type": "EPHEMERAL_SETTING",
        "ephemeralExpiration": seconds,
        "ephemeralSettingTimestamp": context.now // clock.SECOND,
    }
    return e2e.Message(protocolMessage=setting)


def build_edit(edit: Edit, context: TranslationContext) -> e2e.Message:
    content, context_info = edit.content, _mentions(edit.content)
    if content.type == "text":
        changed = _text(content, context_info)
    elif content.type in ("image", "video", "document"):
        caption = {"caption": content.body, "contextInfo": context_info or None}
        changed = e2e.Message(**{f"{content.type}Message": caption})
    else:
        raise refused("not_editable", "Only a text or a caption can be edited.")
    change = {
        "type": "MESSAGE_EDIT",
        "key": _key(edit.chat_id, edit.target, context),
        "editedMessage": changed,
        "timestampMS": context.now,
    }
    return e2e.Message(editedMessage={"message": {"protocolMessage": change}})


def build_delete(delete: Delete, context: TranslationContext) -> e2e.Message:
    key = _key(delete.chat_id, delete.target, context)
    return e2e.Message(protocolMessage={"type": "REVOKE", "key": key})


def id_on_wire(target: MessageRef) -> str:
    return target.wa_message_id.removesuffix(LATE)


def author_of(target: MessageRef, context: TranslationContext) -> str:
    return context.on_wire(target.sender_id or (context.me.id if context.me else ""))


def _key(chat_id: str, target: MessageRef, context: TranslationContext) -> dict[str, Any]:
    names_author = target.sender_id and addresses.chat_type_of(chat_id) == "group"
    return {
        "ID": id_on_wire(target),
        "remoteJID": context.on_wire(chat_id),
        "fromMe": target.sender_id is None,
        "participant": author_of(target, context) if names_author else None,
    }


def _quote(target: MessageRef, context: TranslationContext) -> dict[str, Any]:
    return {
        "stanzaID": id_on_wire(target),
        "participant": author_of(target, context),
        "quotedMessage": quoted_message(target),
        "remoteJID": target.chat_id and context.on_wire(target.chat_id),
    }


def _mentions(content: Content) -> dict[str, Any]:
    return {"mentionedJID": content.mentions} if content.mentions else {}


def _text(content: Content, context_info: dict[str, Any]) -> e2e.Message:
    if not (context_info or content.link):
        return e2e.Message(conversation=content.body)
    part: dict[str, Any] = {"text": content.body, "contextInfo": context_info or None}
    if (link := content.link) and link.url in (content.body or ""):  # An edit may take it out.
        part |= {
            "matchedText": link.url,
            "title": link.title,
            "description": link.description,
            "JPEGThumbnail": content.link_thumbnail,
            "previewType": "NONE",
        }
    return e2e.Message(extendedTextMessage=part)


def _media(
    content: Content,
    media: LocalMedia,
    uploaded: wire.UploadResponse,
    context: TranslationContext,
) -> dict[str, Any]:
    size = {"width": media.width, "height": media.height}
    shown = {"caption": content.body, "JPEGThumbnail": media.thumbnail}
    by_type: dict[str, dict[str, Any]] = {
        "image": shown | size,
        "video": shown | size | {"seconds": media.seconds, "gifPlayback": media.animated or None},
        "audio": {"seconds": media.seconds, "PTT": content.voice, "waveform": media.waveform},
        "document": shown | {"fileName": media.filename, "title": media.filename},
        "sticker": size | {"isAnimated": media.animated or None},
    }
    return by_type[content.type] | {
        "mimetype": _VOICE_NOTE if content.voice else media.mime_type,
        "URL": uploaded.url,
        "directPath": uploaded.DirectPath,
        "mediaKey": uploaded.MediaKey,
        "mediaKeyTimestamp": context.now // clock.SECOND,
        "fileSHA256": uploaded.FileSHA256,
        "fileEncSHA256": uploaded.FileEncSHA256,
        "fileLength": uploaded.FileLength,
    }
