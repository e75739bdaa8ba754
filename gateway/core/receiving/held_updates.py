"""Holds back the updates that may be about a send which has not returned its WhatsApp id yet.

An echo waits for the send to its own chat alone, and that chat's later updates wait behind it.
A receipt may name no chat, so it waits for every earlier send, and holds nothing back.
A placeholder whose content is about to follow waits here too, for a fixed time.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, delete, select

from gateway.base import clock
from gateway.core.messages.aliases import current_ids
from gateway.core.messages.queries import known_messages
from gateway.db.tables.accounts import early_updates
from gateway.db.tables.messages import outbox
from gateway.db.transaction import KEYS, Transaction
from gateway.model import updates as u

_CONTENT_WAIT = 10 * clock.SECOND

_UNDER_WAY = select(outbox.c.chat_id, outbox.c.started_at).where(
    outbox.c.account_id == bindparam("account_id"), outbox.c.started_at.is_not(None)
)
_OURS = early_updates.c.account_id == bindparam("account_id")
HELD_CHATS = select(early_updates.c.chat_id).where(_OURS, early_updates.c.chat_id.is_not(None))
_HELD = select(*early_updates.c["position", "chat_id", "created_at"]).where(_OURS)
_THESE = early_updates.c.position.in_(KEYS)
_PAYLOADS = select(early_updates.c.position, early_updates.c.payload).where(_THESE)
_REMOVE = delete(early_updates).where(_THESE)


def hold_back(
    tx: Transaction, account_id: str, updates: Sequence[u.AnyUpdate]
) -> Sequence[u.AnyUpdate]:
    """Returns those that need not wait."""
    if notices := [update for update in updates if _content_follows(update)]:
        # If the content comes meanwhile, the placeholder is then dropped as a repeat.
        hold_until(tx, account_id, notices, tx.steady + _CONTENT_WAIT)
        updates = [update for update in updates if not _content_follows(update)]
    ours = {"account_id": account_id}
    subjects = [_possible_send(update) for update in updates]
    sending = {row.chat_id for row in tx.all(_UNDER_WAY, ours)} if any(subjects) else set()
    held = set(tx.scalars(HELD_CHATS, ours))
    if not (sending or held):
        return updates
    known = known_messages(tx, account_id, subjects)
    names = [_chat_ids(update) for update in updates]
    today = current_ids(tx, account_id, held.union(*names))
    held = {today[chat_id] for chat_id in held}
    rest = []
    early: list[dict[str, Any]] = []
    for update, subject, chat_ids in zip(updates, subjects, names, strict=True):
        chat = {today[chat_id] for chat_id in chat_ids}
        is_doubtful = subject is not None and subject not in known
        entry = ours | {"payload": update, "created_at": tx.steady}
        if waits_in := chat & (held | sending if is_doubtful else held):
            held |= waits_in
            early.append(entry | {"chat_id": min(waits_in)})
        elif is_doubtful and sending and isinstance(update, u.Receipt):
            early.append(entry | {"chat_id": None})
        else:
            rest.append(update)
    tx.insert(early_updates, early)
    return rest


def hold_until(
    tx: Transaction, account_id: str, updates: Sequence[u.AnyUpdate], until: int
) -> None:
    """They count as arriving then."""
    entry = {"account_id": account_id, "chat_id": None, "created_at": until}
    tx.insert(early_updates, [entry | {"payload": update} for update in updates])


def take_released(tx: Transaction, account_id: str) -> list[Any]:
    """Removes those that need wait no longer, and gives their JSON in order of arrival.

    Call it after sends have ended and before the next ones start.
    """
    ours = {"account_id": account_id}
    if not (held := tx.all(_HELD, ours)):
        return []
    under_way = tx.all(_UNDER_WAY, ours)
    sending = {row.chat_id for row in under_way}
    today = current_ids(tx, account_id, {row.chat_id for row in held} - {None})
    ready = [
        row.position
        for row in held
        if (
            today[row.chat_id] not in sending
            if row.chat_id
            else row.created_at <= tx.steady
            and all(row.created_at < send.started_at for send in under_way)
        )
    ]
    rows = sorted(tx.among(_PAYLOADS, ready), key=lambda row: row.position)
    tx.change_among(_REMOVE, ready)
    return [row.payload for row in rows]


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
