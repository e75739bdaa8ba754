"""Takes a person out of the event log, and with it out of the deliveries."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, delete, false, func, literal, or_, select, update

from gateway.core.media.store import remove_if_unused
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import attempts, deliveries
from gateway.db.transaction import KEYS, Transaction
from gateway.model.addresses import GROUP
from gateway.ops.erasure.person import Person
from gateway.ops.erasure.quotes import SIGNS, recall, without_words
from gateway.webhooks import undelivered
from gateway.webhooks.fanout import ACTOR
from gateway.webhooks.ordering import release_heads

Json = dict[str, Any]


def candidates(tx: Transaction, person: Person) -> Sequence[str]:
    """Every event that may be about them; `erase` looks closer."""
    names_them = (_holds(tx, f'"{each}"'.encode()) for each in person.every_id())
    may_answer_them = events.c.type.startswith("ai.") & events.c.chat_id.endswith(f"@{GROUP}")
    return tx.scalars(select(events.c.id).where(or_(may_answer_them, *names_them)))


def messages_by(tx: Transaction, person: Person) -> Sequence[str]:
    """Retention may have removed some of these messages, and left their events."""
    is_theirs = [
        (events.c.account_id == account_id) & _holds(tx, f'"from_id":"{each}"'.encode())
        for account_id, ids in person.ids.items()
        for each in ids
    ]
    received = select(events.c.message_id).filter_by(type="message.received")
    return tx.scalars(received.where(or_(false(), *is_theirs)))


def with_quotes(tx: Transaction, account_id: str) -> Sequence[str]:
    quoting = select(events.c.id).where(or_(*(_holds(tx, each.encode()) for each in SIGNS)))
    return tx.scalars(quoting.filter_by(account_id=account_id))


def erase_quotes(tx: Transaction, person: Person, event_ids: Sequence[str]) -> int:
    """Returns how many events changed, of those that `erase` leaves."""
    changed = 0
    for event in tx.among(select(events).where(events.c.id.in_(KEYS)), event_ids):
        body = msgspec.json.decode(event.body)
        data = body["data"]
        recall(tx, event.account_id, person, {data.get("message_id"), data.get("reply_to")})
        quotes_them = (
            data.get("message_id") in person.reply_ids or data.get("reply_to") in person.message_ids
        )
        is_theirs = data.get("message_id") in person.message_ids
        if quotes_them and not is_theirs and (rest := without_words(data)) != data:
            _rewrite(tx, event.id, msgspec.json.encode(body | {"data": rest}))
            changed += 1
    return changed


def erase(tx: Transaction, person: Person, event_ids: Sequence[str]) -> int:
    """Returns how many events went or changed."""
    doomed, changed, media_ids = [], 0, set()
    for event in tx.among(select(events).where(events.c.id.in_(KEYS)), event_ids):
        ids, body = person.ids_at(event.account_id), msgspec.json.decode(event.body)
        data = body["data"]
        if "in_reply_to" in data:
            recall(tx, event.account_id, person, {data["in_reply_to"]})
        is_theirs = (
            event.chat_id in ids
            or (data.get("from_id") in ids and data.get("direction") != "outgoing")
            or (bool(ids) and data.get("in_reply_to") in person.message_ids)
        )
        rest = _membership_without(data, ids) if event.type.startswith("group.") else data
        if is_theirs or rest is None:
            doomed.append(event.id)
            media_ids |= {data["media"]["id"]} if data.get("media") else set()
        elif rest != data:
            _rewrite(tx, event.id, msgspec.json.encode(body | {"data": rest}))
            changed += 1
    _remove(tx, doomed)
    for media_id in media_ids:  # Retention may have taken the message and left its file.
        remove_if_unused(tx, media_id)
    return len(doomed) + changed


def _membership_without(data: Json, ids: set[str]) -> Json | None:
    """What it says about others stays. None when that is nothing."""
    others = [each for each in data["participants"] if each["id"] not in ids]
    actor = None if data["actor"] and data["actor"]["id"] in ids else data["actor"]
    return data | {"participants": others, "actor": actor} if others else None


def _rewrite(tx: Transaction, event_id: str, body: bytes) -> None:
    """Receivers' answers go too, since one may quote the event as it was."""
    tx.execute(update(events).filter_by(id=event_id).values(body=body))
    its_deliveries = select(deliveries.c.id).filter_by(event_id=event_id)
    answered = update(attempts).where(attempts.c.delivery_id.in_(its_deliveries))
    tx.execute(answered.values(response_body=None))


def _remove(tx: Transaction, event_ids: list[str]) -> None:
    """Also the deliveries that still wait. Those queued behind them move up."""
    undelivered.note_removal(tx, event_ids)
    removal = delete(deliveries).where(deliveries.c.event_id.in_(KEYS))
    queues = defaultdict(set)
    for row in tx.among(removal.returning(*deliveries.c["webhook_id", "order_key"]), event_ids):
        if row.order_key:
            queues[row.webhook_id].add(row.order_key)
    for webhook_id, order_keys in queues.items():
        release_heads(tx, webhook_id, order_keys)
        tx.wake(ACTOR, webhook_id)
    tx.change_among(delete(events).where(events.c.id.in_(KEYS)), event_ids)


def _holds(tx: Transaction, needle: bytes) -> ColumnElement[bool]:
    if tx.dialect.name == "sqlite":
        return func.instr(events.c.body, literal(needle)) > 0
    return func.pg_catalog.position(events.c.body, literal(needle)) > 0
