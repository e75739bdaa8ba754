"""How the features above the core hear of its changes. `gateway/ops/subscribers.py` lists them."""

from collections.abc import Sequence

from gateway.db.transaction import Record, Transaction, Values
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageSeen


class Subscriber:
    """Each hook runs inside the transaction of the change, so both commit or neither does.

    A hook holds up every other writer: store work for a job, and do no I/O.
    """

    def events_logged(self, tx: Transaction, events: Sequence[Values]) -> None:
        """`events` are new rows of the event log, oldest first."""

    def messages_stored(
        self, tx: Transaction, account: Record, stored: Sequence[tuple[MessageSeen, MessageRow]]
    ) -> None:
        """A connector saw these, from others or from the owner's phone. Repeats are left out."""

    def messages_queued(self, tx: Transaction, account: Record, rows: Sequence[MessageRow]) -> None:
        """These were accepted for sending now, not for later. `origin` says who wrote each."""

    def statuses_changed(self, tx: Transaction, rows: Sequence[MessageRow]) -> None:
        """These outgoing messages may have a new status, which is stored already."""

    def chats_merged(self, tx: Transaction, account_id: str, old_id: str, new_id: str) -> None:
        """A chat has another id, as when a hidden number is learnt. `chat.updated` follows."""

    def account_started(self, tx: Transaction, account_id: str) -> None:
        """A server has taken the account over, as after a restart."""

    def account_deleted(self, tx: Transaction, account_id: str) -> None:
        """Its last event is logged. A job then removes the rows that refer to the account."""

    def name_of(self, tx: Transaction, target_id: str) -> str | None:
        """For the audit log: the name of the subscriber's own object with this id."""
        return None


def subscribers_of(tx: Transaction) -> Sequence[Subscriber]:
    return tx.subscribers
