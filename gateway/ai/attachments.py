"""Whether a reply should wait for a transcript or a picture, and what a transcript asks for."""

from sqlalchemy import ColumnElement, select

from gateway.ai.audience import asks_for_a_person
from gateway.ai.options import Options
from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.db.tables.media import attachments, media
from gateway.db.tables.messages import messages
from gateway.db.tables.transcription import transcriptions
from gateway.db.transaction import Record, Transaction

LOOK_AGAIN = 400
# Past either limit the model answers without it, so that the customer is not left in silence.
_MOST_TRIES = 3
_PATIENCE = 90 * clock.SECOND


def are_coming(tx: Transaction, reply: Record, options: Options) -> bool:
    patience = min(_PATIENCE, options.max_age_seconds * clock.SECOND // 2)
    # From the reply's start, so that a stream of voice notes cannot put it off for ever.
    # By either clock, since an id can be from the future.
    if max(tx.steady - moment_of(reply.id), tx.now - reply.created_at) > patience:
        return False
    asked = select(messages.c.id).where(*_asked_in(reply)).limit(1)
    is_promising = transcriptions.c.failures < _MOST_TRIES
    if tx.first(asked.join(transcriptions).where(is_promising)):
        return True
    pictures = asked.join(attachments.join(media), attachments.c.message_id == messages.c.id)
    pictures = pictures.where(messages.c.type == "image")
    downloading = pictures.where(media.c.due_at.is_not(None), media.c.failures < _MOST_TRIES)
    return options.vision and tx.first(downloading) is not None


def ask_for_a_person(tx: Transaction, reply: Record, options: Options) -> bool:
    if not options.handover_keywords:
        return False
    spoken = select(messages.c.extras).where(*_asked_in(reply), messages.c.type == "audio")
    transcripts = ((extras or {}).get("transcript") for extras in tx.scalars(spoken))
    return any(asks_for_a_person(options, each) for each in transcripts)


def _asked_in(reply: Record) -> tuple[ColumnElement[bool], ...]:
    return (
        messages.c.account_id == reply.account_id,
        messages.c.chat_id == reply.chat_id,
        messages.c.id.between(reply.first_message_id, reply.in_reply_to),
        messages.c.deleted_at.is_(None),
    )
