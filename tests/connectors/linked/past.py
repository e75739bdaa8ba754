"""Chunks of history, laid out as phones do, and what the gateway stores of them."""

import random
import tempfile
from collections import Counter
from itertools import permutations
from pathlib import Path
from types import SimpleNamespace

import msgspec
from sqlalchemy import select

from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.device.translator import Translator
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.spool import Spool
from gateway.connectors.linked.translate.context import TranslationContext
from gateway.core.messages.rows import message_view
from gateway.core.receiving.intake import take_in
from gateway.db.tables.events import events as event_log
from gateway.db.tables.messages import chats, messages
from gateway.model.updates import AnyUpdate
from tests.connectors.linked.samples import ME, NUMBER, info
from tests.core.receiving.test_any_order import ACCOUNT

START = 1_750_000_000


def entry(key, second, message=None, *, by=None, **fields):
    """`by` is ME, or a group's member."""
    message = {"conversation": message} if isinstance(message, str) else message
    key = {"ID": key, "fromMe": by is ME}
    author = None if by is ME else by
    about = {"key": key, "messageTimestamp": START + second, "participant": author}
    return about | {"message": message} | fields


def edit_of(key, content, second=None):
    content = {"conversation": content} if isinstance(content, str) else content
    change = {"type": "MESSAGE_EDIT", "key": {"ID": key}, "editedMessage": content}
    change["timestampMS"] = second and (START + second) * 1000
    return {"editedMessage": {"message": {"protocolMessage": change}}}


def revoke_of(key):
    return {"protocolMessage": {"type": "REVOKE", "key": {"ID": key}}}


def chat(*oldest_first, ID=NUMBER, **fields):
    """A chunk with one conversation."""
    listed = [{"message": each} for each in reversed(oldest_first)]
    return chunk(conversations=[{"ID": ID, "messages": listed} | fields])


def chunk(**fields):
    return wire.HistorySync(Data=fields)


def live(key, second, message, **source):
    message = {"conversation": message} if isinstance(message, str) else message
    event = wire.Message(Info=info(**source), Message=message)
    event.Info.ID, event.Info.Timestamp = key, (START + second) * 1000
    return event


def outcome(tx, arriving):
    """After these events have passed an account's translator and the intake."""

    def store(updates):
        take_in(
            tx, ACCOUNT, msgspec.json.decode(msgspec.json.encode(updates), type=list[AnyUpdate])
        )
        return True

    with tempfile.TemporaryDirectory() as folder, tx.connection.begin_nested() as attempt:
        spool, notes = Spool(Path(folder)), Notes(Path(folder))
        spool.open_for_writing()
        context = TranslationContext((START + 9999) * 1000, ME, note=notes.find)
        session = SimpleNamespace(translation_context=lambda now: context)
        for event in arriving:
            spool.append(events.EVENT_TO_INT[type(event)], event.SerializePartialToString())
            Translator(spool, notes, session, None, SimpleNamespace(store=store)).finish()
        state = _stored(tx)
        state["timer"] = (timer := notes.timers.find([NUMBER])) and timer.seconds
        attempt.rollback()
    return state


def in_any_order(tx, *arriving):
    """The one outcome of every order, once and repeated. Only `order` may differ."""
    expected, chance = outcome(tx, arriving), random.Random(0)
    for order in permutations(arriving):
        for repeats in ([], chance.sample(order, len(order))):
            end = outcome(tx, [*order, *repeats])
            assert end | {"order": expected["order"]} == expected, order
    return expected


def _stored(tx):
    rows = tx.all(select(messages).order_by(messages.c.id))
    keys = {row.id: row.wa_message_id for row in rows}
    state = {"order": list(keys.values())}
    for row in rows:
        shown = msgspec.to_builtins(message_view(tx, row._asdict()))
        shown["reply_to"] = keys.get(shown["reply_to"], shown["reply_to"])
        shown["media"] = shown.get("media") and shown["media"]["mime_type"]
        state[row.wa_message_id] = shown | {"message_id": None, "reaction": None}
    state["chats"] = {
        row.id: (row.name, row.last_message_at // 1000 - START if row.last_message_at else None)
        for row in tx.all(select(chats))
    }
    state["unread"] = sum(filter(None, tx.scalars(select(chats.c.unread_count))))
    told = tx.scalars(select(event_log.c.type))
    # Whether a live message creates or renames a chat depends on what came before it.
    is_live = any(each.startswith("message.") for each in told)
    state["events"] = Counter(each for each in told if each.startswith("message.") or not is_live)
    return state
