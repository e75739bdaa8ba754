"""Puts the AI's words into the ordinary send queue."""

from gateway.ai import replies
from gateway.base import clock
from gateway.connectors.providers import PROVIDERS
from gateway.core.sending import queue
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of
from gateway.model.content import Content
from gateway.model.text.parts import split_text

# A linked number could send far more, but nobody reads that as one bubble.
_LONGEST_PART = 4096
# After a longer outage an automatic answer would surprise more than help.
_LIFETIME = clock.HOUR


def queue_reply(
    tx: Transaction, account: Record, reply: Record, approved_by: str | None = None
) -> Record:
    quoted = reply.in_reply_to if chat_type_of(reply.chat_id) == "group" else None
    lifetime = None if approved_by else _LIFETIME
    return replies.change(
        tx,
        reply,
        status="sending",
        message_ids=queue_text(tx, account, reply.chat_id, reply.text, quoted, lifetime),
        approved_by=approved_by,
        counts_until=None if approved_by else tx.steady + clock.HOUR,
    )


def queue_text(
    tx: Transaction,
    account: Record,
    chat_id: str,
    text: str,
    quoted: str | None = None,
    lifetime: int | None = _LIFETIME,
) -> list[str]:
    """Returns the ids of the messages that it became."""
    lifetime = lifetime and min(lifetime, tx.settings.send_expiry)
    message_ids = []
    for part in parts_for(account, text):
        outgoing = queue.Outgoing(chat_id, Content(type="text", body=part), "ai", quoted, lifetime)
        (message,) = queue.enqueue_all(tx, account, [outgoing])
        message_ids.append(message.message_id)
        quoted = None
    return message_ids


def parts_for(account: Record, text: str) -> list[str]:
    return split_text(text, min(PROVIDERS[account.provider].max_text, _LONGEST_PART))
