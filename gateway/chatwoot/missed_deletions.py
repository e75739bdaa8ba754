"""Finds what agents deleted while the gateway was down, since Chatwoot never repeats a webhook.

A task reads one conversation and queues the task for the next, so that chats do not wait for it.
"""

from collections.abc import Sequence
from contextlib import suppress

from sqlalchemy import delete, func, select

from gateway.chatwoot import pairs, queue
from gateway.chatwoot.client import Client, Posted
from gateway.chatwoot.deleted_texts import DELETED_TEXTS
from gateway.chatwoot.failures import Missing
from gateway.chatwoot.webhook import AgentMessage
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import load_account
from gateway.core.jobs.outcomes import Decision, Done
from gateway.core.messages.aliases import current_id
from gateway.core.sending.actions import DELETE_WINDOW
from gateway.db.tables.chatwoot import chatwoot_messages, chatwoot_tasks
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.commands import Delete

_MOST_CONVERSATIONS = 1000


def start_search(tx: Transaction, account_id: str) -> None:
    """Of the conversations with a message that WhatsApp would still delete, the latest first."""
    account = load_account(tx, account_id)
    if not account or Delete not in PROVIDERS[account.provider].commands:
        return
    pair, message = chatwoot_messages.c, messages.c
    recent = (
        select(pair.conversation_id, func.min(pair.chatwoot_id))
        .join_from(chatwoot_messages, messages)
        .where(pair.account_id == account_id, pair.status != "deleted")
        .where(message.direction == "outgoing", message.deleted_at.is_(None))
        .where(func.coalesce(message.sent_at, message.created_at) > tx.now - DELETE_WINDOW)
        .group_by(pair.conversation_id)
        .order_by(func.max(pair.position).desc())
    )
    if places := [list(row) for row in tx.all(recent.limit(_MOST_CONVERSATIONS))]:
        # This search covers what an unfinished one has left.
        tx.execute(delete(chatwoot_tasks).filter_by(account_id=account_id, kind="search"))
        _queue_search(tx, account_id, places)


async def search(client: Client, task: Record) -> Decision:
    (conversation_id, first_id), *rest = task.payload["places"]
    after = first_id - 1
    found: list[Posted] = []
    with suppress(Missing):
        while page := await client.messages_after(conversation_id, after):
            found += page
            after = max(each.id for each in page)

    def record(tx: Transaction, _task: Record) -> Done:
        queue_deletions(tx, task.account_id, found)
        if rest:
            _queue_search(tx, task.account_id, rest)
        return Done()

    return record


def queue_deletions(tx: Transaction, account_id: str, found: Sequence[Posted]) -> None:
    """For those that Chatwoot shows as deleted, and that are still on WhatsApp."""
    for posted in found:
        is_marked = (posted.content_attributes or {}).get("deleted")
        if not (is_marked or posted.content in DELETED_TEXTS):
            continue
        known = pairs.of_remote(tx, account_id, posted.remote)
        due = [pair for pair in known if pair.direction == "outgoing" and pair.status != "deleted"]
        if due and (is_marked or pairs.is_replaced(known, posted.content)):
            chat_id = current_id(tx, account_id, due[0].chat_id)
            payload = AgentMessage(**posted.remote._asdict(), has_failed=posted.status == "failed")
            task = queue.NewTask(account_id, chat_id, "delete", payload, posted.id)
            queue.add(tx, queue.TO_WHATSAPP, [task])


def _queue_search(tx: Transaction, account_id: str, places: list[list[int]]) -> None:
    """A place is a conversation, and the first of its messages to read."""
    queue.add(tx, queue.TO_CHATWOOT, [queue.NewTask(account_id, "", "search", {"places": places})])
