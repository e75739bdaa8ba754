"""Finds the deliveries of a chat or a message, by way of their events."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from sqlalchemy import ColumnElement, select, true

from gateway.base.errors import Forbidden, NotFound
from gateway.base.ids import is_id
from gateway.core.messages.recipients import read_chat
from gateway.db.tables.accounts import accounts
from gateway.db.tables.columns import without_index
from gateway.db.tables.events import events
from gateway.db.tables.messages import aliases, messages
from gateway.db.tables.webhooks import deliveries
from gateway.db.transaction import Transaction
from gateway.model.addresses import spellings
from gateway.model.caller import Caller
from gateway.webhooks.log_span import LogSpan

Condition = ColumnElement[bool]


def may_know_chats(caller: Caller) -> bool:
    """The log alone does not tell who wrote, or when."""
    return not caller.scopes.isdisjoint({"events:read", "messages:read"})


def events_about(
    tx: Transaction, caller: Caller, account_id: str | None, chat: str | None, message: str | None
) -> list[Condition]:
    """Alternatives, each of which is one range of an index on the events."""
    if not may_know_chats(caller):
        raise Forbidden(
            "Filtering by chat_id or message_id needs the scope events:read or messages:read too."
        )
    chats = list(_chats(tx, caller, account_id, chat)) if chat else []
    if not message:
        return [(events.c.chat_id == chat_id) & owner for chat_id, owner in chats]
    in_chat: list[Condition] = [
        (without_index(events.c.chat_id) == chat_id) & owner for chat_id, owner in chats
    ]
    return [
        (events.c.message_id == message_id) & condition
        for message_id in _message_ids(tx, caller, message)
        for condition in in_chat or [true()]
    ]


def newest_ids(
    tx: Transaction,
    about: Sequence[Condition],
    conditions: Sequence[Condition],
    span: LogSpan,
    cursor: str | None,
    limit: int,
) -> list[str]:
    """Those of the newest events first, so that a long chat is not read to its end.

    `conditions` must not offer the database an index on the deliveries.
    """
    query = (
        select(events.c.id.label("event_id"), deliveries.c.id)
        .join_from(events, deliveries, deliveries.c.event_id == events.c.id)
        .where(*conditions)
        .order_by(events.c.id.desc(), deliveries.c.id.desc())
        .limit(limit)
    )
    if span.until is not None:  # An event comes before its deliveries.
        query = query.where(events.c.id < f"evt{span.before[3:]}")
    if cursor:
        # A delivery that is gone was made just after its event, unless a recovery made it.
        last = tx.scalar(select(deliveries.c.event_id).filter_by(id=cursor)) or f"evt{cursor[3:]}"
        query = query.where(events.c.id <= last, (events.c.id < last) | (deliveries.c.id < cursor))
    found = {(row.event_id, row.id) for each in about for row in tx.all(query.where(each))}
    return [delivery_id for _, delivery_id in sorted(found, reverse=True)[:limit]]


def _chats(
    tx: Transaction, caller: Caller, account_id: str | None, typed: str
) -> Iterator[tuple[str, Condition]]:
    """Each id of the chat. Another id than the one given counts only in its own account."""
    ids = spellings(_chat_id(tx, caller, account_id, typed))
    yield from ((chat_id, true()) for chat_id in ids)
    ours = aliases.c.account_id.in_(select(accounts.c.id).where(caller.visible(accounts.c.id)))
    links = select(aliases.c.account_id, aliases.c.alias, aliases.c.id).where(ours)
    known = [*tx.all(links.where(aliases.c.id.in_(ids)))]
    for later in tx.all(links.where(aliases.c.alias.in_(ids))):
        known += tx.all(links.filter_by(account_id=later.account_id, id=later.id))
    for owner, other_id in {(row.account_id, each) for row in known for each in row[1:]}:
        if other_id not in ids:
            yield other_id, without_index(deliveries.c.account_id) == owner


def _chat_id(tx: Transaction, caller: Caller, account_id: str | None, typed: str) -> str:
    with suppress(NotFound):  # The log outlives an account.
        return read_chat(tx, caller, account_id, typed, "chat_id")
    return read_chat(tx, caller, None, typed, "chat_id")


def _message_ids(tx: Transaction, caller: Caller, typed: str) -> Sequence[str]:
    """By `message_id`, or by `wa_message_id` while the message is kept."""
    if is_id("msg", typed.lower()):
        return [typed.lower()]
    ours = caller.visible(without_index(messages.c.account_id))
    return tx.scalars(select(messages.c.id).where(messages.c.wa_message_id == typed, ours))
