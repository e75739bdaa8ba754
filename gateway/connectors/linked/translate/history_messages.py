"""Reads one entry of a chat's history: a message in its last state, with the responses to it."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from gateway.base import clock
from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate.content import reaction, unsupported
from gateway.connectors.linked.translate.context import (
    TranslationContext,
    id_in,
    is_person,
    profile_name,
)
from gateway.connectors.linked.translate.encrypted import vote_for
from gateway.connectors.linked.translate.incoming import (
    Envelope,
    Translation,
    moment,
    translate_message,
    translate_payload,
    translate_unopened,
    voting,
)
from gateway.connectors.linked.translate.kinds import Role
from gateway.connectors.linked.translate.protobufs import Payload, unwrap
from gateway.model.content import Content, Failure
from gateway.model.updates import MessageDeleted, MessageEdited, MessageSeen, Party, Receipt

# A stub is an entry without content. These stand for a message; the others are the chat's notices.
_UNREADABLE = {
    "CIPHERTEXT": "undecryptable",
    "PAYMENT_CIPHERTEXT": "undecryptable",
    "FUTUREPROOF": "unknown",
    "PAYMENT_FUTUREPROOF": "unknown",
    "OVERSIZED": "unavailable",
    "QUARANTINED_MESSAGE": "unavailable",
    "VIEWED_ONCE": "view_once",
}
_DELETED = ("REVOKE", "ADMIN_REVOKE")
_NOT_SENT = Failure(code="failed_on_phone", title="The phone could not send this message.")


def envelope_of(past: Any, chat: Party, at: int, context: TranslationContext) -> Envelope | None:
    """None without an id or an author."""
    key, author = past.key, past.participant or past.key.participant
    if _stub(past) == "ADMIN_REVOKE":
        author = key.participant or author
    name = profile_name(past.pushName) or past.verifiedBizName or None
    return _envelope(key.ID, chat, None if key.fromMe else author, at, context, name)


def translate_past(past: Any, envelope: Envelope, context: TranslationContext) -> Translation:
    """The message itself, if there is one, is the first update."""
    payload = _payload(past)
    if _stub(past) in _DELETED:
        translation = _deleted(past, envelope, context)
    elif payload.role is Role.METADATA and (kind := _UNREADABLE.get(_stub(past))):
        content = unsupported(kind)
        content.view_once = kind == "view_once"
        translation = Translation([envelope.placeholder(content)])
    elif unopened := translate_unopened(envelope, payload, context):
        translation = Translation([unopened.placeholder[0]] if unopened.placeholder else [])
        translation.sealed = [(unopened.needs or "", _to_keep(past, envelope))]
    else:
        translation = translate_payload(envelope, payload, context)
        _add_edited(translation, past, envelope, payload, context)
    if translation.updates and isinstance(seen := translation.updates[0], MessageSeen):
        translation.updates += _responses(past, seen, context)
        if seen.from_me and (status := _status(past, context)):
            receipt = Receipt(
                wa_message_id=seen.wa_message_id, status=status, at=seen.sent_at, history=True
            )
            receipt.error = _NOT_SENT if status == "failed" else None
            translation.updates.append(receipt)
    return translation


def translate_kept(event: wire.Message, context: TranslationContext) -> Translation:
    """An event that waited for the secret of another message. One from history has no `Info`."""
    if event.HasField("Info"):
        return translate_message(event, context)
    past = event.SourceWebMsg
    chat, at = context.party(past.key.remoteJID), moment(past.messageTimestamp * clock.SECOND)
    envelope = envelope_of(past, chat, at, context)
    return translate_past(past, envelope, context) if envelope else Translation()


def _to_keep(past: Any, envelope: Envelope) -> bytes:
    event = wire.Message()
    event.SourceWebMsg.CopyFrom(past)
    event.SourceWebMsg.key.remoteJID = envelope.chat.alias or envelope.chat.id
    event.SourceWebMsg.messageTimestamp = envelope.at // clock.SECOND
    return bytes(event.SerializePartialToString())


def _envelope(
    key: str,
    chat: Party,
    author: str | None,
    at: int,
    context: TranslationContext,
    name: str | None = None,
) -> Envelope | None:
    """`author` is None for the account itself, and may be empty in a private chat."""
    if author is None:
        return Envelope(key, chat, None, at, history=True) if key else None
    person = chat if is_person(chat.id) else context.party(id_in(author))
    if not (key and person.id):
        return None
    sender = Party(person.id, person.alias, name or context.name_of(person.id).profile)
    named = Party(chat.id, chat.alias, name) if is_person(chat.id) else chat
    return Envelope(key, named, sender, at, history=True)


def _stub(past: Any) -> str:
    return str(past.StubType.Name(past.messageStubType))


def _payload(past: Any) -> Payload:
    payload = unwrap(past.message)
    if payload.kind == "liveLocationMessage" and past.HasField("finalLiveLocation"):
        payload.part.MergeFrom(past.finalLiveLocation)
    return replace(
        payload,
        secret=payload.secret or past.messageSecret,
        comment_on=payload.comment_on or past.commentMetadata.commentParentKey.ID,
    )


def _deleted(past: Any, envelope: Envelope, context: TranslationContext) -> Translation:
    """The entry has the deletion's own id. Its first parameter is the message's."""
    target = next(iter(past.messageStubParameters), "") or envelope.id
    revoke = e2e.Message(protocolMessage={"type": "REVOKE", "key": {"ID": target}})
    at = moment(past.revokeMessageTimestamp * clock.SECOND) or envelope.at
    translation = translate_payload(replace(envelope, at=at), unwrap(revoke), context)
    if any(isinstance(each, MessageDeleted) for each in translation.updates):
        place = replace(envelope, id=target).placeholder(Content(type="unsupported"))
        translation.updates.insert(0, place)
    return translation


def _add_edited(
    translation: Translation,
    past: Any,
    envelope: Envelope,
    payload: Payload,
    context: TranslationContext,
) -> None:
    """Phones send an edit in place of the message that it changed, so it must give that too."""
    match translation.updates:
        case [MessageEdited() as edit] if payload.kind == "protocolMessage":
            content = unwrap(payload.part.editedMessage)
            if content.role is not Role.MESSAGE:
                return
            content = replace(content, secret=past.messageSecret, comment_on=payload.comment_on)
            message = translate_payload(replace(envelope, id=edit.wa_message_id), content, context)
            translation.updates[:0] = message.updates
            translation.notes += message.notes
        case [MessageSeen() as seen] if payload.edited:
            translation.updates.append(envelope.editing(seen.wa_message_id, seen.content.body))
        case _:
            return
    if isinstance(first := translation.updates[0], MessageSeen):
        first.from_edit = True


def _responses(past: Any, target: MessageSeen, context: TranslationContext) -> list[MessageSeen]:
    """Each reaction and vote under its own id, so that a live copy of it is a repeat."""
    chat, found = Party(target.chat.id, target.chat.alias), []
    for key, at, content in _reactions_and_votes(past, target):
        author = None if key.fromMe else key.participant
        message_id = key.ID
        if message_id in ("", target.wa_message_id):
            digest = hashlib.sha256(f"{author} {at} {content.type}".encode()).hexdigest()
            message_id = f"{target.wa_message_id}-{digest[:12]}"
        # The time is from the responder's own clock.
        is_ahead = target.sent_at <= context.now + clock.DAY < at
        at = target.sent_at if is_ahead else moment(max(at, target.sent_at))
        if envelope := _envelope(message_id, chat, author, at, context):
            found.append(envelope.holding(content, target.wa_message_id if content.poll else None))
    return found


def _reactions_and_votes(past: Any, target: MessageSeen) -> Iterator[tuple[Any, int, Content]]:
    """Newer phones list both as add-ons. A vote in history is not encrypted."""
    reactions = [(each.key, each.senderTimestampMS, each.text) for each in past.reactions]
    votes = [
        (each.pollUpdateMessageKey, each.serverTimestampMS or each.senderTimestampMS, each.vote)
        for each in past.pollUpdates
    ]
    for each in past.messageAddOns:
        about = each.messageAddOnKey, each.serverTimestampMS or each.senderTimestampMS
        if each.messageAddOnType == each.REACTION and each.messageAddOn.HasField("reactionMessage"):
            reactions.append((*about, each.messageAddOn.reactionMessage.text))
        elif each.messageAddOnType == each.POLL_UPDATE and each.legacyMessage.HasField("pollVote"):
            votes.append((*about, each.legacyMessage.pollVote))
    for key, at, emoji in reactions:
        yield key, at, reaction(emoji, target.wa_message_id)
    if poll := target.content.poll:
        for key, at, vote in votes:
            yield key, at, voting(vote_for(vote, poll.question, poll.options))


def _status(
    past: Any, context: TranslationContext
) -> Literal["delivered", "read", "failed"] | None:
    """In a group the first member's receipt counts, as it does live."""
    receipts = [each for each in past.userReceipt if not context.is_me(id_in(each.userJID))]
    if past.status >= past.READ or any(r.readTimestamp or r.playedTimestamp for r in receipts):
        return "read"
    if past.status == past.DELIVERY_ACK or any(each.receiptTimestamp for each in receipts):
        return "delivered"
    return "failed" if past.HasField("status") and past.status == past.ERROR else None
