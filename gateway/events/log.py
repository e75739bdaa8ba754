"""Appends to the event log. An event and its deliveries commit with the change that caused them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from msgspec import Struct

from gateway import clock, topics
from gateway.db.transaction import Transaction
from gateway.events.catalogue import Envelope
from gateway.events.tables import events
from gateway.events.timeline import begin_appending
from gateway.ids import moment_of, new_id
from gateway.messages.model import Chat
from gateway.stats import tally
from gateway.webhooks.fanout import fan_out
from gateway.webhooks.ordering import join_lines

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
    event_id, skew = begin_appending(tx)
    rows = []
    for event in new_events:
        event_id = new_id("evt", after=event_id)
        # The id's own time, so that a span of time is exactly a range of ids.
        timestamp = clock.iso(max(min(moment_of(event_id), clock.steady()) + skew, 0))
        if isinstance(chat := event.data, Chat) and chat.previous_chat_id:
            join_lines(tx, event.account_id, chat.previous_chat_id, chat.chat_id)
        body = _encode(Envelope(event_id, event.type, event.account_id, timestamp, event.data))
        rows.append(
            {
                "id": event_id,
                "account_id": event.account_id,
                "type": event.type,
                "chat_id": event.chat_id,
                "body": body,
            }
        )
    tx.insert(events, rows)
    fan_out(tx, rows)
    tally.count(
        tx,
        Counter(tally.Tally(tally.EVENTS, each.account_id or "", each.type) for each in new_events),
    )
    tx.signal(topics.EVENTS)
