"""Stops the replies that are on their way, at whatever stage."""

from gateway.ai import replies
from gateway.db.transaction import Transaction
from gateway.messages import outbox
from gateway.messages.content import Failure


def stop_replies(tx: Transaction, account_id: str, chat_id: str | None, cause: str) -> None:
    """In one chat, or with None in all. Drafts stay, and what a person approved still goes."""
    skip_replies(tx, account_id, chat_id, cause, *replies.UNWRITTEN)
    failure = Failure(code="cancelled", title="It was taken out of the queue.", details=cause)
    queued = replies.with_status(account_id, chat_id, "sending").filter_by(approved_by=None)
    for reply in tx.all(queued):
        outbox.withdraw(tx, reply.message_ids, failure)


def skip_replies(
    tx: Transaction, account_id: str, chat_id: str | None, cause: str, *statuses: replies.Status
) -> None:
    for reply in tx.all(replies.with_status(account_id, chat_id, *statuses)):
        replies.end(tx, reply, "skipped", cause)
