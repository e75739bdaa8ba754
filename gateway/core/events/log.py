"""Appends to the event log. An event and its deliveries commit with the change that caused them."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import msgspec
from msgspec import Struct

from gateway.base import clock, topics
from gateway.base.ids import moment_of, new_id
from gateway.core.events.timeline import begin_appending
from gateway.core.stats import counters
from gateway.core.subscribers import subscribers_of
from gateway.db.tables.events import events
from gateway.db.transaction import Transaction, Values
from gateway.model.events import Envelope
from gateway.model.messages import Message

_encode = msgspec.json.Encoder().encode


class NewEvent(NamedTuple):
    type: str
    account_id: str | None
    data: Struct
    # Webhooks with `ordered` get the events of one chat in order.
    chat_id: str | None = None


def emit(tx: Transaction, new_events: Sequence[NewEvent]) -> None:
    if not new_events:
        return
    newest, skew = begin_appending(tx)
    rows: list[Values] = []
    for event in new_events:
        event_id = new_id("evt", after=None if rows else newest)
        # The id's own time, so that a span of time is exactly a range of ids.
        timestamp = clock.iso(max(min(moment_of(event_id), clock.steady()) + skew, 0))
        body = _encode(Envelope(event_id, event.type, event.account_id, timestamp, event.data))
        rows.append(
            {
                "id": event_id,
                "account_id": event.account_id,
                "type": event.type,
                "chat_id": event.chat_id,
                "message_id": event.data.message_id if isinstance(event.data, Message) else None,
                "body": body,
            }
        )
    tx.insert(events, rows)
    for subscriber in subscribers_of(tx):
        subscriber.events_logged(tx, rows)
    kinds = Counter([(each.account_id, each.type) for each in new_events])
    counters.count(
        tx,
        {
            counters.CounterKey(counters.EVENTS, account_id or "", name): amount
            for (account_id, name), amount in kinds.items()
        },
    )
    for account_id, name in kinds:
        for pair in product((account_id, None), (name, None)):
            tx.signal(topics.events(*pair))
