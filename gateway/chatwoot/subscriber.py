"""Turns what happens to messages into tasks. An account without a link costs one query a batch."""

from collections.abc import Iterator, Sequence

import msgspec
from sqlalchemy import delete, exists, select, update

from gateway.chatwoot import queue
from gateway.core.messages.queries import broadcasts_before
from gateway.core.subscribers import Subscriber
from gateway.db.tables.chatwoot import chatwoot_conversations, chatwoot_links, chatwoot_tasks
from gateway.db.tables.messages import messages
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
_HAS_BROADCASTS = exists().where(
    messages.c.account_id == chatwoot_links.c.account_id, messages.c.broadcast_id.is_not(None)
)
_LINKS = select(
    chatwoot_links.c.account_id, chatwoot_links.c.groups, _HAS_BROADCASTS.label("has_broadcasts")
)


class ChatwootSubscriber(Subscriber):
    def events_logged(self, tx: Transaction, events: Sequence[Values]) -> None:
        events = [event for event in events if event["type"] in _KINDS]
        if not events or not (links := {row[0]: row for row in tx.all(_LINKS)}):
            return
        changed = {event["account_id"] for event in events if _KINDS[event["type"]] == "templates"}
        for account_id in changed & links.keys():
            queue.offer_templates(tx, account_id)
        queue.add(
            tx,
            queue.TO_CHATWOOT,
            [
                task
                for event in events
                if event["account_id"] in links
                and _KINDS[event["type"]] != "templates"
                and (links[event["account_id"]][1] or chat_type_of(event["chat_id"]) == "private")
                for task in _tasks(tx, event, has_broadcasts=links[event["account_id"]][2])
            ],
        )

    def account_started(self, tx: Transaction, account_id: str) -> None:
        if tx.first(_LINKS.filter_by(account_id=account_id)):
            # Only a gateway that uses Chatwoot loads it.
            from gateway.chatwoot.missed_deletions import start_search

            start_search(tx, account_id)

    def chats_merged(self, tx: Transaction, account_id: str, old_id: str, new_id: str) -> None:
        old = {"account_id": account_id, "chat_id": old_id}
        tx.execute(update(chatwoot_tasks).filter_by(**old).values(chat_id=new_id))
        moved = delete(chatwoot_conversations).filter_by(**old).returning(chatwoot_conversations)
        if place := tx.first(moved):
            values = place._asdict() | {"chat_id": new_id, "is_outdated": True}
            tx.upsert(chatwoot_conversations, [values])

    def account_deleted(self, tx: Transaction, account_id: str) -> None:
        tx.execute(delete(chatwoot_links).filter_by(account_id=account_id))


def _tasks(tx: Transaction, event: Values, *, has_broadcasts: bool) -> Iterator[queue.NewTask]:
    """A task holds the id alone, so a message that is erased meanwhile is never posted.

    A broadcast opens no conversation. Its message is shown when the customer answers.
    """
    message, kind = msgspec.json.decode(event["body"])["data"], _KINDS[event["type"]]
    place = event["account_id"], event["chat_id"]
    if has_broadcasts and event["type"] in ("message.received", "message.reaction"):
        for message_id in broadcasts_before(tx, *place, message["message_id"]):
            yield queue.NewTask(*place, "show", {"message_id": message_id})
    if not message.get("broadcast_id") or kind == "remove":
        yield queue.NewTask(*place, kind, {"message_id": message["message_id"]})
