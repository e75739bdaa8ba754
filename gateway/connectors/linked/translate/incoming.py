"""Turns a message, live or from history, into an update."""

from dataclasses import dataclass, field, replace

from gateway.base import clock
from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate import encrypted
from gateway.connectors.linked.translate.content import (
    reaction,
    read_content,
    unsupported,
)
from gateway.connectors.linked.translate.context import (
    Name,
    Note,
    Timer,
    TranslationContext,
    id_in,
    id_of,
    ids_of,
    is_chat,
    is_person,
    profile_name,
)
from gateway.connectors.linked.translate.files import read_media
from gateway.connectors.linked.translate.kinds import SILENT, Role
from gateway.connectors.linked.translate.protobufs import Payload, context_of, unwrap
from gateway.connectors.linked.translate.timers import timer_in_message
from gateway.model import addresses
from gateway.model.content import Content, Poll
from gateway.model.updates import (
    AnyUpdate,
    MessageDeleted,
    MessageEdited,
    MessageSeen,
    Party,
    Unhandled,
)

LATE = "-late"
# The phone answers at once when it can; a sender has to come online to encrypt again.
_WAIT_FOR_PHONE = 3 * clock.SECOND
_WAIT_FOR_SENDER = 10 * clock.MINUTE
# Phones allow an edit for 15 minutes.
_EDIT_WINDOW = 20 * clock.MINUTE
# Unopened, these say nothing that a person could answer.
_SEALED_CHANGES = ("encReactionMessage", "secretEncryptedMessage")


@dataclass
class Translation:
    updates: list[AnyUpdate] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    timers: list[Timer] = field(default_factory=list)
    # The id of a message that has arrived whole, whatever it held.
    arrived: str | None = None
    # Reported after so many milliseconds, unless the message arrives whole.
    placeholder: tuple[MessageSeen, int] | None = None
    # The id of a message not seen yet, whose secret is needed to read this one.
    needs: str | None = None
    # The same for parts of the event: each such id, with what `translate_kept` then reads.
    sealed: list[tuple[str, bytes]] = field(default_factory=list)
    # From history: people's names by id, and the number of each privacy id.
    names: dict[str, Name] = field(default_factory=dict)
    numbers: dict[str, str] = field(default_factory=dict)

    def add(self, part: "Translation") -> None:
        """For an event that holds many messages."""
        self.updates += part.updates
        self.notes += part.notes
        self.timers += part.timers
        self.sealed += part.sealed

    def mark_late(self) -> None:
        """For a placeholder that 0.1.0 reported as a whole message, which nothing can replace."""
        for update in self.updates:
            if isinstance(update, MessageSeen):
                update.wa_message_id += LATE


@dataclass(frozen=True)
class Envelope:
    id: str
    chat: Party
    # None for the account's own message.
    sender: Party | None
    at: int
    history: bool = False

    def holding(self, content: Content, reply_to: str | None = None) -> MessageSeen:
        return MessageSeen(
            wa_message_id=self.id,
            chat=self.chat,
            sender=self.sender,
            sent_at=self.at,
            content=content,
            reply_to=reply_to,
            from_me=self.sender is None,
            history=self.history,
        )

    def placeholder(self, content: Content) -> MessageSeen:
        seen = self.holding(content)
        seen.placeholder = True
        return seen

    def editing(self, message_id: str, body: str | None) -> MessageEdited:
        return MessageEdited(
            wa_message_id=message_id,
            chat=self.chat,
            sender=self.sender,
            body=body,
            at=self.at,
            history=self.history,
        )


def moment(milliseconds: int) -> int:
    return min(max(milliseconds, 0), clock.LATEST)


def translate_message(event: wire.Message, context: TranslationContext) -> Translation:
    envelope = _envelope(event.Info, context)
    if envelope is None:
        return Translation()
    payload = unwrap(event.Message, view_once=event.IsViewOnce)
    if unopened := translate_unopened(envelope, payload, context):
        return unopened
    translation = translate_payload(envelope, payload, context)
    translation.timers = timer_in_message(payload, envelope.chat, envelope.at)
    return translation


def translate_unopened(
    envelope: Envelope, payload: Payload, context: TranslationContext
) -> Translation | None:
    """None unless it is encrypted with the secret of a message that has not been seen."""
    target = _sealed_for(payload)
    if not target or context.note(target):
        return None
    if payload.kind in _SEALED_CHANGES:
        return Translation(arrived=envelope.id, needs=target)
    placeholder = envelope.placeholder(read_content(payload, context))
    return Translation(placeholder=(placeholder, _WAIT_FOR_PHONE), needs=target)


def translate_undecryptable(
    event: wire.UndecryptableMessage, context: TranslationContext
) -> Translation:
    envelope, info = _envelope(event.Info, context), event.Info
    if envelope is None or event.DecryptFailMode == event.DECRYPT_FAIL_HIDE:
        return Translation()
    # neonize drops the reason. In a group, "unavailable" can also mean a missing sender key; such a
    # message names its media type, which a view-once file withheld from linked devices does not.
    content, wait = unsupported("undecryptable"), _WAIT_FOR_SENDER
    if event.IsUnavailable and info.Type == "media" and not info.MediaType:
        content, wait = unsupported("view_once"), _WAIT_FOR_PHONE
        content.view_once = True
    elif event.IsUnavailable and not info.MessageSource.IsGroup:
        content, wait = unsupported("unavailable"), _WAIT_FOR_PHONE
    return Translation(placeholder=(envelope.placeholder(content), wait))


def translate_payload(
    envelope: Envelope, payload: Payload, context: TranslationContext
) -> Translation:
    if payload.role is Role.METADATA:
        return Translation()
    author = _author_ids(envelope, context)
    if payload.role in SILENT:
        # Phones delete an album's announcement and a picture's second copy under their own ids.
        is_part = payload.kind == "albumMessage" or read_media(payload)
        notes = [Note(envelope.id, b"", author, silent=True)] if is_part else []
        return Translation(notes=notes, arrived=envelope.id)
    update = _update(envelope, payload, author, context)
    translation = Translation([update] if update else [], arrived=envelope.id)
    if payload.secret and isinstance(update, MessageSeen):
        translation.notes.append(note_on(envelope.id, payload.secret, author, update.content))
    return translation


def note_on(message_id: str, secret: bytes, author: list[str], content: Content) -> Note:
    if content.poll is None:
        return Note(message_id, secret, author)
    return Note(message_id, secret, author, content.poll.question, content.poll.options)


def voting(vote: Poll) -> Content:
    return Content(type="poll", body=", ".join(vote.selected or []) or None, poll=vote)


def _envelope(info: wire.MessageInfo, context: TranslationContext) -> Envelope | None:
    """None for what belongs to no chat."""
    source = info.MessageSource
    chat_id, sender_id = id_of(source.Chat), id_of(source.Sender)
    if source.IsFromMe:
        chat, sender = context.party(chat_id, id_of(source.RecipientAlt)), None
    elif sender_id:
        sender = context.party(sender_id, id_of(source.SenderAlt), profile_name(info.Pushname))
        # What someone sends to their broadcast list shows in the private chat with them.
        listed = source.Chat.Server == "broadcast" and source.Chat.User != "status"
        chat = sender if is_person(chat_id) or listed else Party(chat_id)
    else:
        return None
    if not (info.ID and is_chat(chat.id)):
        return None
    return Envelope(info.ID, chat, sender, moment(info.Timestamp))


def _author_ids(envelope: Envelope, context: TranslationContext) -> list[str]:
    author = envelope.sender or context.me
    if author is None:
        return []
    if author.alias is None and addresses.phone_number_of(author.id):
        author = Party(author.id, context.other_id(author.id))
    return ids_of(author)


def _sealed_for(payload: Payload) -> str | None:
    """The id of the message with whose secret it is encrypted."""
    match payload.kind:
        case _ if payload.role in SILENT:
            return None
        case "pollUpdateMessage":
            return str(payload.part.pollCreationMessageKey.ID)
        case "encReactionMessage" | "secretEncryptedMessage" | "encCommentMessage":
            return str(payload.part.targetMessageKey.ID)
    return None


def _update(
    envelope: Envelope, payload: Payload, author: list[str], context: TranslationContext
) -> AnyUpdate | None:
    part = payload.part
    match payload.kind:
        case "protocolMessage":
            return _change(envelope, part, context)
        case "pollUpdateMessage" if note := context.note(part.pollCreationMessageKey.ID):
            if vote := encrypted.open_vote(part, note, author):
                return envelope.holding(voting(vote), note.message_id)
        case "encReactionMessage" if note := context.note(part.targetMessageKey.ID):
            if opened := encrypted.open_reaction(part, note, author):
                return envelope.holding(reaction(opened.text, note.message_id))
        case "secretEncryptedMessage" if note := context.note(part.targetMessageKey.ID):
            if opened := encrypted.open_edit(part, note, author):
                inner = unwrap(opened)
                changed = inner.part.editedMessage if inner.kind == "protocolMessage" else opened
                return _edit(envelope, note.message_id, changed, context)
        case "encCommentMessage" if note := context.note(part.targetMessageKey.ID):
            if (opened := encrypted.open_comment(part, note, author)) and (
                inner := unwrap(opened)
            ).role is Role.MESSAGE:
                payload = replace(inner, comment_on=note.message_id)
    if payload.kind in _SEALED_CHANGES:
        return Unhandled(kind=payload.kind)
    context_info = context_of(payload)
    reply_to = context_info.stanzaID or payload.comment_on or None
    seen = envelope.holding(read_content(payload, context), reply_to)
    seen.media = read_media(payload)
    if seen.content.quoted and is_person(quoted_from := id_in(context_info.participant)):
        seen.quoted_from = context.party(quoted_from).id
    seen.mentions_me = any(context.is_me(id_in(person)) for person in context_info.mentionedJID)
    return seen


def _change(
    envelope: Envelope, part: e2e.ProtocolMessage, context: TranslationContext
) -> AnyUpdate | None:
    note = context.note(part.key.ID)
    is_silent = note and note.silent and set(note.author) & set(_author_ids(envelope, context))
    if not part.key.ID or is_silent or unwrap(part.editedMessage).role in SILENT:
        return None
    if part.type == part.REVOKE:
        return MessageDeleted(
            wa_message_id=part.key.ID,
            chat=envelope.chat,
            sender=envelope.sender,
            at=envelope.at,
            history=envelope.history,
        )
    if part.type == part.MESSAGE_EDIT:
        edit = _edit(envelope, part.key.ID, part.editedMessage, context)
        # WhatsApp's time is in seconds. The phone's own tells apart two edits within one.
        # In history, WhatsApp's time can be that of the message itself.
        leeway = _EDIT_WINDOW if envelope.history else clock.SECOND - 1
        edit.at = moment(min(max(part.timestampMS, edit.at), edit.at + leeway))
        return edit
    return None


def _edit(
    envelope: Envelope, message_id: str, changed: e2e.Message, context: TranslationContext
) -> MessageEdited:
    return envelope.editing(message_id, read_content(unwrap(changed), context).body)
