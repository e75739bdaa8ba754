"""Stores the messages that a connector saw."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace
from sqlalchemy import bindparam, select, update

from gateway.base.ids import id_at, new_id
from gateway.core.events.log import NewEvent, emit
from gateway.core.media.downloads import expect, hurry
from gateway.core.media.store import attach, detach
from gateway.core.messages import opt_outs, unread
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import holds_content, media_of, message_view, new_row
from gateway.core.messages.search import reindex
from gateway.core.messages.tombstones import with_tombstones
from gateway.core.receiving import placeholders
from gateway.core.receiving.notices import first_time, forget
from gateway.core.subscribers import subscribers_of
from gateway.db.tables.messages import OF_ACCOUNT, messages
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageSeen

_KNOWN = select(*messages.c["wa_message_id", "id", "placeholder"]).where(
    OF_ACCOUNT, messages.c.wa_message_id.in_(KEYS)
)
_BY_ID = select(messages).where(messages.c.id == bindparam("id"))


def store_messages(tx: Transaction, account: Record, batch: Sequence[MessageSeen]) -> list[str]:
    """Repeats are dropped: a message counts as seen once it has a row, or a tombstone.

    Returns the WhatsApp ids of those for which other updates may be waiting.
    """
    removed = with_tombstones(tx, account.id, [seen.wa_message_id for seen in batch])
    batch = [seen for seen in batch if seen.wa_message_id not in removed]
    ids = identify(tx, account.id, [party for seen in batch for party in (seen.chat, seen.sender)])
    named = {each for seen in batch for each in (seen.wa_message_id, _target(seen)) if each}
    found = tx.among(_KNOWN, named, account_id=account.id)
    known = {row.wa_message_id: row.id for row in found}
    kinds = {row.wa_message_id: row.placeholder for row in found}
    new: list[tuple[MessageSeen, MessageRow]] = []
    awaited = []
    for seen in batch:
        key, kind = seen.wa_message_id, placeholders.kind_of(seen)
        if seen.content.quoted and holds_content(kinds.get(seen.reply_to, "notice")):
            # No second copy, which would outlast the target's deletion.
            seen = replace(seen, content=replace(seen.content, quoted=None))
        if key not in known:
            row = _row(tx, account, seen, ids, known)
            if deleted_at := _deleted_with_its_message(tx, account, seen):
                row.update(body=None, extras=None, deleted_at=deleted_at)
            else:
                _add_file(tx, seen, row)
            known[key], kinds[key] = row["id"], kind
            new.append((seen, row))
            awaited += [key] if seen.from_me or seen.placeholder else []
        elif placeholders.outranks(kind, kinds[key]):
            _insert(tx, account, new)  # Insert earlier messages first, to keep event order.
            new = []
            _replace(tx, account, seen, known[key], _row(tx, account, seen, ids, known))
            awaited.append(key)
    _insert(tx, account, new)
    return awaited


def _insert(tx: Transaction, account: Record, new: list[tuple[MessageSeen, MessageRow]]) -> None:
    rows = [row for _, row in new]
    tx.insert(messages, rows)
    attach(tx, rows)
    upsert_chats(tx, account.id, [_chat_change(seen, row) for seen, row in new])
    _note_answers(tx, account, new)
    emit(tx, [_event(tx, seen, row) for seen, row in new if not seen.history])
    _tell_subscribers(tx, account, new)


def _note_answers(
    tx: Transaction, account: Record, stored: list[tuple[MessageSeen, MessageRow]]
) -> None:
    """Whoever answers on the phone has read the chat."""
    answers = [row for seen, row in stored if seen.from_me and not seen.history]
    answers.sort(key=lambda row: row["sent_at"] or 0)
    for answer in {row["chat_id"]: row for row in answers}.values():
        unread.clear_before(tx, answer)


def _tell_subscribers(
    tx: Transaction, account: Record, stored: list[tuple[MessageSeen, MessageRow]]
) -> None:
    """An incoming message that is deleted already needs no answer."""
    stored = [(seen, row) for seen, row in stored if seen.from_me or not row["deleted_at"]]
    for seen, row in stored if account.opt_out_keywords or account.opt_in_keywords else ():
        if not seen.history and (way := opt_outs.keyword_in(account, row)):
            opt_outs.change(tx, account.id, row["chat_id"], way == "out", "keyword", seen.sent_at)
    for subscriber in subscribers_of(tx):
        subscriber.messages_stored(tx, account, stored)


def _deleted_with_its_message(tx: Transaction, account: Record, seen: MessageSeen) -> int | None:
    """For an extra attachment: the time at which its main message was deleted, if it was."""
    whole = load_message(tx, account.id, seen.part_of) if seen.part_of else None
    return whole.deleted_at if whole else None


def _replace(
    tx: Transaction, account: Record, seen: MessageSeen, message_id: str, row: MessageRow
) -> None:
    """Puts the message in its placeholder's place."""
    old = tx.all(_BY_ID, {"id": message_id})[0]._asdict()
    if not placeholders.outranks(row["placeholder"], old["placeholder"]):
        return
    if (kept := placeholders.kept_of(tx, old, row)) is None:
        return
    row |= kept
    # `message.sent` came with the first receipt, unless that told of a failure.
    had_event = old["placeholder"] == "receipt" and old["sent_at"] is not None
    if had_event:
        row["placeholder"] = None
    _replace_file(tx, seen, old, row)
    values = {name: value for name, value in row.items() if name not in ("position", "id")}
    tx.execute(update(messages).where(messages.c.id == message_id).values(values))
    reindex(tx, row)
    counted = old["placeholder"] == "notice"
    if not seen.history:
        counted = counted or forget(tx, account.id, "counted", seen.wa_message_id)
    elif counted:  # Its live copy may still come.
        first_time(tx, account.id, "counted", seen.wa_message_id)
    upsert_chats(tx, account.id, [_chat_change(seen, row, counted)])
    _note_answers(tx, account, [(seen, row)])
    if old["placeholder"] == "receipt":
        placeholders.correct_chat_time(tx, account.id, row["chat_id"])
    if not (seen.history or had_event):
        emit(tx, [_event(tx, seen, row)])
    elif not seen.history and not row["deleted_at"]:
        # `message.sent` had no content, so this event supplies it.
        emit(tx, [NewEvent("message.edited", account.id, message_view(tx, row), row["chat_id"])])
    _tell_subscribers(tx, account, [(seen, row)])


def _replace_file(tx: Transaction, seen: MessageSeen, old: MessageRow, row: MessageRow) -> None:
    file = media_of(old)
    if file and seen.media:  # Links to it may have been given out.
        row["extras"] = (row["extras"] or {}) | {"media": old["extras"]["media"]}
        if not seen.history:
            hurry(tx, file.id)
    elif file:
        detach(tx, row["id"], file.id)
    elif not row["deleted_at"]:
        _add_file(tx, seen, row)
        attach(tx, [row])


def _row(
    tx: Transaction, account: Record, seen: MessageSeen, ids: dict[str, str], known: dict[str, str]
) -> MessageRow:
    target = _target(seen)
    # History sorts where it happened, not where it was fetched.
    moment = min(seen.sent_at + seen.place_in_second, tx.steady)
    message_id = id_at("msg", moment) if seen.history else new_id("msg")
    row = new_row(
        account,
        message_id,
        ids[seen.chat.id],
        seen.content,
        tx.now,
        wa_message_id=seen.wa_message_id,
        reply_to=target and known.get(target, target),
        sent_at=seen.sent_at,
        placeholder=placeholders.kind_of(seen),
    )
    if seen.from_me:
        row.update(status="sent", origin="phone")
    else:
        sender = seen.sender or seen.chat
        row.update(
            direction="incoming", status="delivered", from_id=ids[sender.id], from_name=sender.name
        )
    if seen.content.quoted and seen.quoted_from:
        row["extras"]["quoted_from"] = seen.quoted_from
    if seen.content.reaction:
        row["body"] = seen.content.reaction.emoji
        row["extras"]["reaction"]["message_id"] = known.get(target or "")
    return row


def _add_file(tx: Transaction, seen: MessageSeen, row: MessageRow) -> None:
    if seen.media:
        file = expect(tx, row["account_id"], seen.media, at_once=not seen.history)
        row["extras"] = (row["extras"] or {}) | {"media": msgspec.to_builtins(file)}


def _target(seen: MessageSeen) -> str | None:
    return seen.content.reaction.wa_message_id if seen.content.reaction else seen.reply_to


def _chat_change(seen: MessageSeen, row: MessageRow, counted: bool = False) -> ChatChange:
    is_unread = unread.counts(row) and not (seen.history or counted or row["deleted_at"])
    unread_id = row["id"] if is_unread else None
    return ChatChange(
        row["chat_id"],
        seen.chat.name,
        seen.sent_at,
        seen.history,
        seen.sent_at,
        unread_id,
        incoming=not seen.from_me and row["type"] != "system",
    )


def _event(tx: Transaction, seen: MessageSeen, row: MessageRow) -> NewEvent:
    name = "message.sent" if seen.from_me else "message.received"
    if seen.content.type == "reaction":
        name = "message.reaction"
    return NewEvent(name, row["account_id"], message_view(tx, row), row["chat_id"])
