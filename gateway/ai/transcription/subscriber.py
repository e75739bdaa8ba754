"""Queues incoming audio in the transaction that stores it. Other messages cost no statement."""

from collections.abc import Sequence

from gateway.ai.transcription import queue
from gateway.ai.transcription.config import load_config
from gateway.core.subscribers import Subscriber
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageSeen


class TranscriptionSubscriber(Subscriber):
    def messages_stored(
        self, tx: Transaction, account: Record, stored: Sequence[tuple[MessageSeen, MessageRow]]
    ) -> None:
        rows = [row for seen, row in stored if row["type"] == "audio" and _is_wanted(seen, row)]
        if rows and (options := load_config(tx, account.id).options).enabled:
            ids = [r["id"] for r in rows if options.groups or chat_type_of(r["chat_id"]) != "group"]
            queue.add(tx, account.id, ids)


def _is_wanted(seen: MessageSeen, row: MessageRow) -> bool:
    """Status posts and channels are not written down."""
    return bool(
        seen.media
        and seen.content.file_may_leave
        and not (seen.from_me or seen.history)
        and not row["chat_id"].endswith(("status@broadcast", "@newsletter"))
    )
