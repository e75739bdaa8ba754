"""What the core's changes mean for webhooks."""

from collections.abc import Sequence

from sqlalchemy import select

from gateway.core.subscribers import Subscriber
from gateway.db.tables.webhooks import webhooks
from gateway.db.transaction import Transaction, Values
from gateway.webhooks.fanout import fan_out
from gateway.webhooks.ordering import merge_queues
from gateway.webhooks.removal import delete_webhooks_of


class WebhookSubscriber(Subscriber):
    def events_logged(self, tx: Transaction, events: Sequence[Values]) -> None:
        fan_out(tx, events)

    def chats_merged(self, tx: Transaction, account_id: str, old_id: str, new_id: str) -> None:
        merge_queues(tx, account_id, old_id, new_id)

    def account_deleted(self, tx: Transaction, account_id: str) -> None:
        delete_webhooks_of(tx, account_id)

    def name_of(self, tx: Transaction, target_id: str) -> str | None:
        name: str | None = tx.scalar(select(webhooks.c.name).filter_by(id=target_id))
        return name
