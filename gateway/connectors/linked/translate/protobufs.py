"""Reading protobufs that strangers wrote."""

from dataclasses import dataclass
from typing import Any

from google.protobuf.unknown_fields import UnknownFieldSet

from gateway.connectors.linked.library import e2e

_WRAPPERS = {"FutureProofMessage", "DeviceSentMessage", "CommentMessage"}
# These travel beside the content, or alone.
_METADATA_FIELDS = {
    "messageContextInfo",
    "senderKeyDistributionMessage",
    "fastRatchetKeySenderKeyDistributionMessage",
    "groupRootKeyShare",
    "rootSecretDistributeMessage",
    "stickerSyncRmrMessage",
    "albumMessage",  # announces pictures, each of which follows as a message
    "groupStatusMessage",
    "groupStatusMessageV2",
}


@dataclass(frozen=True)
class Payload:
    """The field of a Message that holds its content. `kind` is None when it has none."""

    kind: str | None
    part: Any
    view_once: bool
    secret: bytes


def parse(kind: Any, data: bytes) -> Any:
    """Text that is not UTF-8, which protobuf would hand over as bytes, is mended."""
    parsed = kind.FromString(data)
    waiting = [parsed]
    while waiting:
        message = waiting.pop()
        for field, value in message.ListFields():
            if field.type == field.TYPE_MESSAGE:
                waiting += value if field.is_repeated else [value]
            elif field.type == field.TYPE_STRING and field.is_repeated:
                value[:] = map(_as_text, list(value))
            elif field.type == field.TYPE_STRING and isinstance(value, bytes):
                setattr(message, field.name, _as_text(value))
    return parsed


def unwrap(message: e2e.Message, *, view_once: bool = False) -> Payload:
    secret = b""
    while True:
        secret = secret or message.messageContextInfo.messageSecret
        present = [
            (field, part)
            for field, part in message.ListFields()
            if field.name not in _METADATA_FIELDS and part != ""
        ]
        if not present:
            is_new_kind = len(UnknownFieldSet(message)) > 0
            return Payload("unknown" if is_new_kind else None, None, view_once, secret)
        field, part = present[0]
        if field.message_type is None or field.message_type.name not in _WRAPPERS:
            return Payload(field.name, part, view_once or getattr(part, "viewOnce", False), secret)
        view_once = view_once or field.name.startswith("viewOnce")
        message = part.message


def _as_text(value: str | bytes) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
