"""Finds a message's file, and keeps what is needed to download it."""

import base64
from typing import Any

from gateway.connectors.linked.library import e2e
from gateway.connectors.linked.translate.protobufs import Payload
from gateway.model.content import MessageType
from gateway.model.updates import RemoteMedia

MEDIA_FIELDS: dict[str, MessageType] = {
    "imageMessage": "image",
    "videoMessage": "video",
    "ptvMessage": "video",
    "audioMessage": "audio",
    "documentMessage": "document",
    "stickerMessage": "sticker",
}
# The fields that lead to a header's file or a product's picture. A quote's is not the message's.
_ON_THE_WAY = {
    *("hydratedHsm", "hydratedTemplate", "hydratedFourRowTemplate", "interactiveMessageTemplate"),
    *("header", "carouselMessage", "cards", "productMessage", "product"),
}
_DOWNLOAD_FIELDS = ("directPath", "mediaKey", "fileSHA256", "fileEncSHA256", "fileLength")
_LARGEST_SIZE = 2**53


def read_media(payload: Payload) -> RemoteMedia | None:
    kind, part = _find_file(payload)
    if kind is None or not part.directPath:
        return None
    pointer = {name: getattr(part, name) for name in _DOWNLOAD_FIELDS}
    source = e2e.Message(**{f"{kind}Message": pointer}).SerializeToString()
    return RemoteMedia(
        source=base64.b64encode(source).decode(),
        mime_type=part.mimetype or None,
        filename=(part.fileName or part.title or None) if kind == "document" else None,
        size=min(part.fileLength, _LARGEST_SIZE) or None,
    )


def media_pointer(source: str) -> e2e.Message:
    """The reverse of `read_media`: a message with the file's path and keys alone."""
    pointer = e2e.Message.FromString(base64.b64decode(source))
    for _, part in pointer.ListFields():
        # whatsmeow takes a file for public when its hash is absent, and not when that is empty.
        for name in _DOWNLOAD_FIELDS:
            if not getattr(part, name):
                part.ClearField(name)
    return pointer


def _find_file(payload: Payload) -> tuple[MessageType | None, Any]:
    """The first, where a carousel has several."""
    if payload.kind in MEDIA_FIELDS:
        return MEDIA_FIELDS[payload.kind], payload.part
    waiting = [payload.part] if hasattr(payload.part, "ListFields") else []
    while waiting:
        for field, value in waiting.pop().ListFields():
            if kind := MEDIA_FIELDS.get(field.name.replace("productImage", "imageMessage")):
                return kind, value
            if field.name in _ON_THE_WAY and field.message_type:
                waiting += reversed(value) if field.is_repeated else [value]
    return None, None
