"""Reading protobufs that strangers wrote."""

from dataclasses import dataclass
from typing import Any

from google.protobuf.unknown_fields import UnknownFieldSet

from gateway.connectors.linked.library import e2e
from gateway.connectors.linked.translate import kinds
from gateway.connectors.linked.translate.kinds import SILENT, Role

_ASSOCIATION = e2e.MessageAssociation.AssociationType
# Businesses wrap these as view-once to get them shown. They stay in the chat.
_OFFERS = ("interactiveMessage", "buttonsMessage", "listMessage", "templateMessage")


@dataclass(frozen=True)
class Payload:
    """The field of a Message that holds its content. `kind` is None when it has none."""

    kind: str | None
    part: Any
    view_once: bool
    secret: bytes
    role: Role
    # The message that it comments on, in a community's announcements.
    comment_on: str = ""
    # It came wrapped as the new content of a message.
    edited: bool = False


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
    secret, comment_on, association, edited = b"", "", None, False
    while True:
        metadata = message.messageContextInfo
        secret = secret or metadata.messageSecret
        association = association or metadata.messageAssociation.associationType
        present = [
            (role, field.name, part)
            for field, part in message.ListFields()
            if (role := _role_of(field, part)) is not Role.METADATA and part != ""
        ]
        if not present:
            if len(UnknownFieldSet(message)):
                role, kind, part = Role.MESSAGE, "unknown", None
            else:
                role, kind, part = Role.MESSAGE if view_once else Role.METADATA, None, None
            break
        role, kind, part = min(present, key=lambda each: each[0] in SILENT)
        if role is not Role.WRAPPER:
            break
        view_once = view_once or kind.startswith("viewOnce")
        comment_on = part.targetMessageKey.ID if kind == "commentMessage" else comment_on
        edited = edited or kind == "editedMessage"
        message = part.message
    belongs_as = kinds.ASSOCIATIONS.get(_ASSOCIATION.Name(association or 0))
    if belongs_as in SILENT and role is not Role.METADATA:
        role = belongs_as
    view_once = (view_once or getattr(part, "viewOnce", False)) and kind not in _OFFERS
    return Payload(kind, part, view_once, secret, role, comment_on, edited)


def context_of(payload: Payload) -> e2e.ContextInfo:
    return getattr(payload.part, "contextInfo", None) or e2e.ContextInfo()


def _role_of(field: Any, part: Any) -> Role:
    """An operator may run a newer neonize, with kinds that have no decision yet."""
    if field.name == "protocolMessage":
        # A type that is newer than the library reads as the default, which is REVOKE.
        name = part.Type.Name(part.type) if part.HasField("type") else ""
        return kinds.PROTOCOL_TYPES.get(name, Role.HOUSEKEEPING)
    if field.name == "secretEncryptedMessage":
        name = part.SecretEncType.Name(part.secretEncType)
        return kinds.SEALED_TYPES.get(name, Role.OTHER_CHANGE)
    wraps = field.message_type and field.message_type.name == "FutureProofMessage"
    return kinds.FIELDS.get(field.name, Role.WRAPPER if wraps else Role.MESSAGE)


def _as_text(value: str | bytes) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
