"""Stops the replies that are on their way, at whatever stage."""

from sqlalchemy import update

from gateway.ai import replies
from gateway.core.sending import queue
from gateway.core.stats import counters
from gateway.db.tables.ai import ai_replies
from gateway.db.transaction import Transaction


def stop_replies(tx: Transaction, account_id: str, chat_id: str | None, cause: str) -> None:
    """In one chat, or with None in all. Drafts stay, and what a person approved still goes."""
    skip_replies(tx, account_id, chat_id, cause, *replies.UNWRITTEN)
    queued = replies.with_status(account_id, chat_id, "sending").filter_by(approved_by=None)
    message_ids = [each for reply in tx.all(queued) for each in reply.message_ids]
    queue.cancel(tx, account_id, message_ids, cause)


def skip_replies(
    tx: Transaction, account_id: str, chat_id: str | None, cause: str, *statuses: replies.Status
) -> None:
    these = replies.with_status(account_id, chat_id, *statuses).with_only_columns(ai_replies.c.id)
    ending = update(ai_replies).where(ai_replies.c.id.in_(these.correlate(None)))
    if count := tx.execute(ending.values(status="skipped", cause=cause, due_at=None)).rowcount:
        counters.count(tx, {counters.CounterKey(counters.AI_REPLIES, account_id, "skipped"): count})
