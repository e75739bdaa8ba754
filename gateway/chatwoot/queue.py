"""The tasks that wait: in order for each chat and direction."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import func, select

from gateway.base import clock
from gateway.base.ids import new_id
from gateway.connectors.meta.templates import ListTemplates
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import load_account
from gateway.core.jobs import failed_items
from gateway.core.jobs.leases import RENEW_SECONDS
from gateway.core.jobs.outcomes import RetryPolicy, doubling
from gateway.core.jobs.work_queue import Order, WorkQueue
from gateway.db.tables.chatwoot import chatwoot_tasks
from gateway.db.transaction import Record, Transaction

TO_CHATWOOT, TO_WHATSAPP = "to_chatwoot", "to_whatsapp"
# Chatwoot may be at work on a request whose sender has gone. It gives one up after 15 s.
STILL_WORKING = 20 * clock.SECOND
# Chatwoot's webhooks overtake each other. In this time they are put back in order.
_SORTING_TIME = 400

# The first seven go to Chatwoot, and the others to WhatsApp.
Kind = Literal[
    "show", "status", "remove", "note", "refusal", "templates", "search", "send", "retry", "delete"
]


class NewTask(NamedTuple):
    account_id: str
    chat_id: str
    kind: Kind
    payload: Any
    position: int = 0


class _Tasks(WorkQueue):
    name, table = "chatwoot", chatwoot_tasks
    # Chatwoot also answers 422 for faults of its own, and may name a file before it has stored it.
    retries = RetryPolicy(doubling(30 * clock.SECOND), 4)
    order = Order(("account_id", "direction", "chat_id"), sorted_by=("position", "id"))
    # So that a slow Chatwoot delays no answer.
    shared_by = ("account_id", "direction")
    # It outlasts the post of a worker that died, so that the next try finds the message.
    lease = STILL_WORKING + RENEW_SECONDS * clock.SECOND
    at_most_once = chatwoot_tasks.c.kind.in_(("send", "retry"))

    def give_up(self, tx: Transaction, item: Record, cause: str) -> None:
        """An agent's message is marked as failed in Chatwoot."""
        if item.direction == TO_CHATWOOT:
            failed_items.note(tx, self.name, item.payload.get("message_id", item.id), cause)
            return
        from gateway.chatwoot import pairs  # Only a gateway that uses Chatwoot loads it.

        remote = pairs.Remote._make(map(item.payload.get, pairs.Remote._fields))
        if not (known := pairs.of_remote(tx, item.account_id, remote)):
            pairs.add(tx, item.account_id, remote, "refused")
        if item.kind == "delete":
            cause = f"It was not deleted on WhatsApp. {cause}"
        else:
            # Until Chatwoot is told, a second webhook of the same Retry must not count as another.
            pairs.set_status(tx, known, "sent")
        refusal = {"chatwoot_id": remote.id, "written_at": remote.created_at, "reason": cause}
        add(tx, TO_CHATWOOT, [NewTask(item.account_id, item.chat_id, "refusal", refusal)])


TASKS = _Tasks()


def add(tx: Transaction, direction: str, new: Sequence[NewTask]) -> None:
    rows, newest = [], tx.scalar(select(func.max(chatwoot_tasks.c.id))) if new else None
    for task in new:
        newest = new_id("cwt", after=newest)
        rows.append(
            task._asdict() | {"id": newest, "direction": direction, "created_at": tx.steady}
        )
    TASKS.add(tx, rows, _SORTING_TIME if direction == TO_WHATSAPP else 0)


def offer_templates(tx: Transaction, account_id: str) -> None:
    """Has the inbox's list of templates brought up to date, if the provider has any."""
    account = load_account(tx, account_id)
    if account and ListTemplates in PROVIDERS[account.provider].commands:
        unstarted = {"account_id": account_id, "direction": TO_CHATWOOT, "chat_id": "", "tries": 0}
        if not tx.first(select(chatwoot_tasks.c.id).filter_by(kind="templates", **unstarted)):
            add(tx, TO_CHATWOOT, [NewTask(account_id, "", "templates", {})])
