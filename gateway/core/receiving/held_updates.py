"""Holds the updates that cannot be applied yet. docs/receiving-order.md has the cases.

An update with a `wa_message_id` is released when that message is stored. One with a `release_at`
is released by the job at that time, once every send that had started by then has ended.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from sqlalchemy import bindparam, delete, exists, func, select, update

from gateway.base import clock
from gateway.core.jobs.batches import ROWS_AT_ONCE
from gateway.core.messages.aliases import current_ids
from gateway.core.messages.queries import known_messages
from gateway.core.messages.send_order import UNDER_WAY
from gateway.core.receiving.notices import digest_of
from gateway.db.tables.messages import held_updates, outbox
from gateway.db.transaction import KEYS, Transaction
from gateway.model import updates as u

ACTOR = "release_updates"
NeedsMessage = u.MessageEdited | u.MessageDeleted | u.Receipt | u.HistoryFilled

_CONTENT_WAIT = 10 * clock.SECOND

_held = held_updates.c
_WAITS_FOR_SEND = (
    (_held.account_id == outbox.c.account_id)
    & (_held.release_at >= outbox.c.started_at)
    & (func.coalesce(_held.chat_id, outbox.c.chat_id) == outbox.c.chat_id)
)
# A column for a query on `outbox`. If it is true, the end of that send must wake the job.
HOLDS_UPDATES = exists().where(_WAITS_FOR_SEND).correlate(outbox).label("holds_updates")
_FREE = _held.release_at.is_not(None) & ~exists().where(_WAITS_FOR_SEND).correlate(held_updates)
_OURS = _held.account_id == bindparam("account_id")
_HELD_CHATS = select(_held.chat_id, _held.release_at).where(
    _OURS, _held.wa_message_id.is_(None), _held.chat_id.is_not(None)
)
_DUE = select(_held.account_id, func.min(_held.release_at)).where(_FREE).group_by(_held.account_id)
_READY = select(held_updates).where(_OURS, _FREE, _held.release_at <= bindparam("now"))
_READY = _READY.order_by(_held.release_at, _held.position).limit(ROWS_AT_ONCE)
_ABOUT = select(held_updates).where(_OURS, _held.wa_message_id.in_(KEYS)).order_by(_held.position)
_DIGESTS = _ABOUT.with_only_columns(_held.wa_message_id, _held.digest, _held.created_at)
_REMOVE = delete(held_updates).where(_held.position.in_(KEYS))
_END_TIMER = update(held_updates).where(_held.position.in_(KEYS)).values(release_at=None)


def hold_back(
    tx: Transaction, account_id: str, updates: Sequence[u.AnyUpdate]
) -> Sequence[u.AnyUpdate]:
    """Holds what may be about a send that has no WhatsApp id yet, and returns the other updates.

    An echo waits for the send to its own chat, and that chat's later updates wait behind it.
    A receipt may name no chat, so it waits for all sends under way, and holds nothing back.
    """
    if notices := [each for each in updates if _content_follows(each)]:
        # If the content comes meanwhile, the notice is later dropped as a repeat.
        until = tx.steady + _CONTENT_WAIT
        _hold(tx, account_id, [{"payload": each, "release_at": until} for each in notices])
        tx.wake(ACTOR, account_id, until)
        updates = [each for each in updates if not _content_follows(each)]
    ours = {"account_id": account_id}
    subjects = [_possible_send(each) for each in updates]
    under_way = tx.all(UNDER_WAY, ours) if any(subjects) else ()
    # By chat: the start of the latest send that an update would wait for.
    sending = dict(sorted((send.chat_id, send.started_at) for send in under_way))
    held = dict(sorted(map(tuple, tx.all(_HELD_CHATS, ours))))
    if not (sending or held):
        return updates
    known = known_messages(tx, account_id, subjects)
    names = [_chat_ids(each) for each in updates]
    today = current_ids(tx, account_id, set().union(*names))
    rest, rows = [], []
    for each, subject, chat_ids in zip(updates, subjects, names, strict=True):
        chat = {today[chat_id] for chat_id in chat_ids}
        is_doubtful = subject is not None and subject not in known
        causes = (held, sending) if is_doubtful else (held,)
        if waits := [(cause[key], key) for cause in causes for key in chat & cause.keys()]:
            release_at, chat_id = max(waits)
            held[chat_id] = release_at
            rows.append({"payload": each, "chat_id": chat_id, "release_at": release_at})
        elif is_doubtful and sending and isinstance(each, u.Receipt):
            rows.append({"payload": each, "release_at": max(sending.values())})
        else:
            rest.append(each)
    _hold(tx, account_id, rows)
    return rest


def hold_for_message(
    tx: Transaction, account_id: str, updates: Sequence[NeedsMessage], retry_at: int | None = None
) -> None:
    """A repeat is dropped. With `retry_at`, the job also applies them once at that time."""
    found = tx.among(_DIGESTS, {each.wa_message_id for each in updates}, account_id=account_id)
    stored = {(row.wa_message_id, row.digest) for row in found}
    rows = [
        {"wa_message_id": key[0], "digest": key[1], "payload": each, "release_at": retry_at}
        for key, each in {(each.wa_message_id, _digest(each)): each for each in updates}.items()
        if key not in stored
    ]
    _hold(tx, account_id, rows)
    if rows and retry_at:
        tx.wake(ACTOR, account_id, retry_at)


def held_since(tx: Transaction, account_id: str, wa_message_ids: set[str], since: int) -> set[str]:
    """Those of these messages for which an update has waited since then, or longer."""
    found = tx.among(_DIGESTS, wa_message_ids, account_id=account_id)
    return {row.wa_message_id for row in found if row.created_at <= since}


def take_for_messages(
    tx: Transaction, account_id: str, wa_message_ids: Iterable[str]
) -> list[NeedsMessage]:
    """Removes the updates that waited for these messages, and returns them oldest first."""
    rows = tx.among(_ABOUT, wa_message_ids, account_id=account_id)
    tx.change_among(_REMOVE, [row.position for row in rows])
    updates = msgspec.convert([row.payload for row in rows], list[NeedsMessage])
    return sorted(updates, key=lambda each: each.at)


def take_due(tx: Transaction, account_id: str) -> list[Any]:
    """The JSON of the next batch, in order. Those that also wait for a message stay held for it."""
    rows = tx.all(_READY, {"account_id": account_id, "now": tx.steady})
    tx.change_among(_REMOVE, [row.position for row in rows if not row.wa_message_id])
    tx.change_among(_END_TIMER, [row.position for row in rows if row.wa_message_id])
    return [row.payload for row in sorted(rows, key=lambda row: row.position)]


def due(tx: Transaction) -> list[tuple[str, int]]:
    """Each account's next release. Updates that wait for a send have no due time until it ends."""
    return [(row[0], row[1]) for row in tx.all(_DUE)]


def _hold(tx: Transaction, account_id: str, rows: list[dict[str, Any]]) -> None:
    common = {"account_id": account_id, "created_at": tx.steady}
    common |= dict.fromkeys(("chat_id", "wa_message_id", "digest"))
    tx.insert(held_updates, [common | row for row in rows])


def _digest(held: NeedsMessage) -> bytes:
    # Each member of a group sends a receipt, and one of each status is enough.
    return digest_of((held.status, held.chat is None) if isinstance(held, u.Receipt) else held)


def _content_follows(update: u.AnyUpdate) -> bool:
    return isinstance(update, u.MessageSeen) and update.content_follows


def _possible_send(update: u.AnyUpdate) -> str | None:
    """The WhatsApp id of the account's own message that it is about."""
    match update:
        case (
            u.MessageSeen(from_me=True, history=False)
            | u.MessageEdited(sender=None, history=False)
            | u.MessageDeleted(sender=None, history=False)
            | u.Receipt(message_id=None, history=False)
        ):
            return update.wa_message_id
    return None


def _chat_ids(update: u.AnyUpdate) -> tuple[str, ...]:
    """The ids of the chat in whose order it has a place."""
    match update:
        case u.MessageSeen(history=False) | u.MessageEdited() | u.MessageDeleted():
            chat = update.chat
        case u.MembershipChanged() | u.ChatChanged():
            chat = update.chat
        case u.CallOffered():
            chat = u.Party(update.group_id) if update.group_id else update.caller
        case _:
            return ()
    return (chat.id, chat.alias) if chat.alias else (chat.id,)
