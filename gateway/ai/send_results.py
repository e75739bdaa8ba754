"""Ends a reply once the send queue knows what became of its messages."""

from collections.abc import Iterable

from sqlalchemy import select

from gateway.ai import replies
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.event_data import AiReplySent
from gateway.model.messages import MessageRow


def finish_replies(tx: Transaction, changed: Iterable[MessageRow]) -> None:
    """For messages whose new status is stored. Runs no statement unless the AI wrote one."""
    for row in changed:
        if row["origin"] == "ai":
            waiting = replies.with_status(row["account_id"], row["chat_id"], "sending", "unknown")
            for reply in tx.all(waiting):
                if row["id"] in reply.message_ids:
                    _finish(tx, reply)


def _finish(tx: Transaction, reply: Record) -> None:
    parts = tx.all(select(messages).where(messages.c.id.in_(reply.message_ids)))
    statuses = {part.status for part in parts}
    if "queued" in statuses:
        return
    if "failed" in statuses:
        error = next(part.error for part in parts if part.status == "failed") or {}
        cause = " ".join(filter(None, (error.get("title"), error.get("details"))))
        replies.fail(tx, reply, "send", cause or "WhatsApp refused the message.")
    elif "unknown" not in statuses:
        replies.end(tx, reply, "sent")
        sent = {"text": reply.text, "message_ids": reply.message_ids}
        replies.announce(tx, reply, "ai.reply.sent", AiReplySent, **sent)
    elif reply.status != "unknown":
        # `message.unknown` has told of it. A late receipt still ends it.
        replies.end(tx, reply, "unknown", "It may have arrived, so it is not sent again.")
