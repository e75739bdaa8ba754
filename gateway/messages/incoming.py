"""Stores the messages that a connector saw."""

from collections.abc import Sequence

from gateway import clock
from gateway.ai.triggers import messages_stored
from gateway.connectors.updates import MessageSeen
from gateway.db.transaction import Record, Transaction
from gateway.events.log import NewEvent, emit
from gateway.ids import id_at, new_id
from gateway.media.downloads import expect
from gateway.media.store import attach
from gateway.messages.chats import ChatVisit, visit_chats
from gateway.messages.history import known_messages
from gateway.messages.identities import identify
from gateway.messages.model import MessageRow, message_view, new_row
from gateway.messages.tables import messages
from gateway.messages.tombstones import buried


def store_messages(tx: Transaction, account: Record, batch: Sequence[MessageSeen]) -> None:
    """Repeats are dropped: a message counts as seen once it has a row, or a tombstone."""
    removed = buried(tx, account.id, [seen.wa_message_id for seen in batch])
    batch = [seen for seen in batch if seen.wa_message_id not in removed]
    ids = identify(tx, account.id, [party for seen in batch for party in (seen.chat, seen.sender)])
    known = known_messages(
        tx, account.id, [each for seen in batch for each in (seen.wa_message_id, _target(seen))]
    )
    stored, visits, events = [], [], []
    for seen in batch:
        if seen.wa_message_id in known:
            continue
        row = _row(tx, account, seen, ids, known)
        known[seen.wa_message_id] = row["id"]
        stored.append((seen, row))
        visits.append(ChatVisit(row["chat_id"], seen.chat.name, seen.sent_at, seen.history))
        if not seen.history:
            events.append(NewEvent(_event(seen), account.id, message_view(tx, row), row["chat_id"]))
    rows = [row for _, row in stored]
    tx.insert(messages, rows)
    attach(tx, rows)
    visit_chats(tx, account.id, visits)
    emit(tx, events)
    messages_stored(tx, account, stored)


def _row(
    tx: Transaction, account: Record, seen: MessageSeen, ids: dict[str, str], known: dict[str, str]
) -> MessageRow:
    target = _target(seen)
    # History sorts where it happened, not where it was fetched.
    happened_at = min(clock.to_steady(seen.sent_at), tx.steady)
    message_id = id_at("msg", happened_at) if seen.history else new_id("msg")
    row = new_row(
        account,
        message_id,
        ids[seen.chat.id],
        seen.content,
        tx.now,
        expect(tx, account.id, seen.media, at_once=not seen.history) if seen.media else None,
        wa_message_id=seen.wa_message_id,
        reply_to=target and known.get(target, target),
        sent_at=seen.sent_at,
    )
    if seen.from_me:
        row.update(status="sent", origin="phone")
    else:
        sender = seen.sender or seen.chat
        row.update(
            direction="incoming", status="delivered", from_id=ids[sender.id], from_name=sender.name
        )
    if seen.content.reaction:
        row["body"] = seen.content.reaction.emoji
        row["extras"]["reaction"]["message_id"] = known.get(target or "")
    return row


def _target(seen: MessageSeen) -> str | None:
    return seen.content.reaction.wa_message_id if seen.content.reaction else seen.reply_to


def _event(seen: MessageSeen) -> str:
    if seen.content.type == "reaction":
        return "message.reaction"
    return "message.sent" if seen.from_me else "message.received"
