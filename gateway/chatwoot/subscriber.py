"""Turns what happens to messages into tasks. An account without a link costs one query a batch."""

from collections.abc import Sequence

import msgspec
from sqlalchemy import delete, select, update

from gateway.chatwoot import queue
from gateway.core.subscribers import Subscriber
from gateway.db.tables.chatwoot import chatwoot_conversations, chatwoot_links, chatwoot_tasks
from gateway.db.transaction import Transaction, Values
from gateway.model.addresses import chat_type_of

_KINDS: dict[str, queue.Kind] = {
    "message.received": "show",
    "message.sent": "show",
    "message.reaction": "show",
    "message.edited": "show",
    "message.delivered": "status",
    "message.read": "status",
    "message.failed": "status",
    "message.unknown": "status",
    "message.deleted": "remove",
    "message.transcribed": "note",
    "template.status_updated": "templates",
    "connection.connected": "templates",
}
# The table has a few rows at most, and a query without parameters is the cheapest.
_LINKS = select(chatwoot_links.c.account_id, chatwoot_links.c.groups)


class ChatwootSubscriber(Subscriber):
    def events_logged(self, tx: Transaction, events: Sequence[Values]) -> None:
        events = [event for event in events if event["type"] in _KINDS]
        if not events or not (links := {row[0]: row[1] for row in tx.all(_LINKS)}):
            return
        changed = {event["account_id"] for event in events if _KINDS[event["type"]] == "templates"}
        for account_id in changed & links.keys():
            queue.offer_templates(tx, account_id)
        queue.add(
            tx,
            queue.TO_CHATWOOT,
            [
                _task(event)
                for event in events
                if event["account_id"] in links
                and _KINDS[event["type"]] != "templates"
                and (links[event["account_id"]] or chat_type_of(event["chat_id"]) == "private")
            ],
        )

    def chats_merged(self, tx: Transaction, account_id: str, old_id: str, new_id: str) -> None:
        old = {"account_id": account_id, "chat_id": old_id}
        tx.execute(update(chatwoot_tasks).filter_by(**old).values(chat_id=new_id))
        moved = delete(chatwoot_conversations).filter_by(**old).returning(chatwoot_conversations)
        if place := tx.first(moved):
            values = place._asdict() | {"chat_id": new_id, "is_outdated": True}
            tx.upsert(chatwoot_conversations, [values])

    def account_deleted(self, tx: Transaction, account_id: str) -> None:
        tx.execute(delete(chatwoot_links).filter_by(account_id=account_id))


def _task(event: Values) -> queue.NewTask:
    """It holds the id alone, so a message that is erased meanwhile is never posted."""
    message_id = msgspec.json.decode(event["body"])["data"]["message_id"]
    kind = _KINDS[event["type"]]
    return queue.NewTask(event["account_id"], event["chat_id"], kind, {"message_id": message_id})
