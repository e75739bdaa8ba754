"""The send queue in SQL: in order for each chat, and never sent twice on a guess."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace
from sqlalchemy import bindparam, delete, func, select, update

from gateway.base import clock, topics
from gateway.base.ids import moment_of, new_id
from gateway.core.events.log import emit
from gateway.core.jobs import failed_items
from gateway.core.jobs.outcomes import INTERNAL_ERROR, RetryPolicy, doubling
from gateway.core.media.store import attach
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.messages.queries import known_messages
from gateway.core.messages.rows import message_view, new_row
from gateway.core.messages.send_order import UNDER_WAY, release_heads
from gateway.core.receiving import held_updates
from gateway.core.receiving.receipts import advance, save_progress
from gateway.core.sending.commands import send_command
from gateway.core.subscribers import subscribers_of
from gateway.db import steady_time
from gateway.db.tables.messages import messages, outbox
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.commands import Send, Sent
from gateway.model.content import Content, Failure
from gateway.model.failures import ConnectorError
from gateway.model.media import MediaRef
from gateway.model.messages import Message, Origin, Status
from gateway.model.updates import Party

JOB = "send"
_RETRIES = RetryPolicy(doubling(clock.MINUTE))
_EXPIRED_AT_ONCE = 100
# A message from these origins leaves its chat unread, since no person has seen the chat.
_PROGRAMS = ("api", "ai")
# The `expires_at` of an entry that was cancelled and has yet to be failed.
_CANCELLED = 0
_CUT_OFF = Failure(
    code="interrupted",
    title="The gateway stopped while this message was being sent.",
    details="It may have arrived, so it is not sent again.",
)
_BROKEN = Failure(code="internal_error", title=INTERNAL_ERROR)

_OURS = outbox.c.account_id == bindparam("account_id")
_THESE = outbox.c.message_id.in_(KEYS)
_WAITING = outbox.c.started_at.is_(None)
_DUE = select(outbox.c.message_id).where(_OURS, outbox.c.due_at <= bindparam("now"))
_DUE = _DUE.order_by(outbox.c.due_at, outbox.c.position).limit(bindparam("most"))
_START = update(outbox).where(_THESE).values(due_at=None, started_at=bindparam("now"))
_EXPIRED = select(outbox).where(_OURS, _WAITING, outbox.c.expires_at <= bindparam("now"))
_EXPIRED = _EXPIRED.limit(_EXPIRED_AT_ONCE)
_NEXT_DUE = select(func.min(outbox.c.due_at)).where(_OURS, outbox.c.due_at.is_not(None))
_NEXT_EXPIRY = select(outbox.c.expires_at).where(_OURS, _WAITING)
_NEXT_EXPIRY = _NEXT_EXPIRY.order_by(outbox.c.expires_at).limit(1)
_MESSAGES = select(messages).join(outbox, outbox.c.message_id == messages.c.id).where(_THESE)
_WITH_TRIES = _MESSAGES.add_columns(outbox.c.tries)
_ENDING = _MESSAGES.add_columns(held_updates.HOLDS_UPDATES)
_REMOVE = delete(outbox).where(_THESE)


class Outgoing(NamedTuple):
    chat_id: str
    content: Content
    origin: Origin
    reply_to: str | None = None
    # How many milliseconds it may wait; by default GATEWAY_SEND_EXPIRY.
    lifetime: int | None = None
    media: MediaRef | None = None
    author: str | None = None


class _End(NamedTuple):
    status: Status
    failure: Failure | None = None
    wa_message_id: str | None = None


def enqueue_all(tx: Transaction, account: Record, batch: Sequence[Outgoing]) -> list[Message]:
    rows, entries = [], []
    for each in batch:
        row = new_row(account, new_id("msg"), each.chat_id, each.content, tx.now, each.media)
        rows.append(row | {"origin": each.origin, "author": each.author, "reply_to": each.reply_to})
        entry = {"message_id": row["id"], "account_id": account.id, "chat_id": each.chat_id}
        expires_at = tx.steady + (each.lifetime or tx.settings.send_expiry)
        entries.append(entry | {"tries": 0, "expires_at": expires_at})
    tx.insert(messages, rows)
    attach(tx, rows)
    tx.insert(outbox, entries)
    chat_ids = dict.fromkeys(each.chat_id for each in batch)
    answered = {each.chat_id for each in batch if each.origin not in _PROGRAMS}
    changes = [ChatChange(each, message_at=tx.now, answered=each in answered) for each in chat_ids]
    upsert_chats(tx, account.id, changes)
    release_heads(tx, account.id, chat_ids)
    tx.signal(topics.outbox(account.id))
    for subscriber in subscribers_of(tx):
        subscriber.messages_queued(tx, account, rows)
    return [message_view(tx, row) for row in rows]


def start_sends(tx: Transaction, account_id: str, most: int) -> list[Send]:
    """Marks due messages as under way. Only after this commits may they be sent."""
    due = tx.scalars(_DUE, {"account_id": account_id, "now": tx.steady, "most": most})
    sends: list[Send] = []
    broken = failed_items.handle_each(
        tx, JOB, due, lambda some: sends.extend(_start(tx, some)), name=str
    )
    _finish(tx, dict.fromkeys(broken, _End("failed", _BROKEN)))
    return sends


def _start(tx: Transaction, message_ids: Sequence[str]) -> list[Send]:
    sends, ends = [], {}
    for message in sorted(tx.among(_WITH_TRIES, message_ids), key=lambda message: message.position):
        if message.status != "queued":  # A receipt has given its outcome meanwhile.
            ends[message.id] = _End(message.status)
            continue
        try:
            sends.append(replace(send_command(tx, message), tries=message.tries))
        except ConnectorError as error:
            ends[message.id] = _End("failed", error.failure)
    tx.change_among(_START, [send.message_id for send in sends], now=tx.steady)
    _finish(tx, ends)
    return sends


def record_outcomes(
    tx: Transaction, account_id: str, outcomes: Sequence[tuple[Send, Sent | ConnectorError]]
) -> None:
    ends, recipients = {}, []
    for send, outcome in outcomes:
        if isinstance(outcome, Sent):
            status: Status = "queued" if outcome.held else "sent"
            ends[send.message_id] = _End(status, wa_message_id=outcome.wa_message_id)
            if outcome.chat:
                recipients += [outcome.chat, Party(outcome.chat.id, alias=send.chat_id)]
        elif outcome.outcome == "later":
            _postpone(tx, send.message_id, outcome)
        else:
            status = "failed" if outcome.outcome == "refused" else "unknown"
            ends[send.message_id] = _End(status, outcome.failure)
    failed_items.handle_each(
        tx, JOB, recipients, partial(identify, tx, account_id), name=lambda _: account_id
    )
    _finish(tx, ends)


def withdraw(tx: Transaction, message_ids: list[str], failure: Failure) -> bool:
    """Fails those that still wait, and says if any did. One under way cannot be called back."""
    waiting = tx.among(select(outbox).where(_THESE, _WAITING), message_ids)
    _finish(tx, {entry.message_id: _End("failed", failure) for entry in waiting})
    for entry in waiting:
        tx.signal(topics.outbox(entry.account_id))
    return bool(waiting)


def cancel(tx: Transaction, account_id: str, message_ids: list[str], cause: str) -> None:
    """Withdraws a first batch now, and marks the rest for the sender to fail."""
    withdraw(tx, message_ids[:_EXPIRED_AT_ONCE], _cancelled(cause))
    if rest := message_ids[_EXPIRED_AT_ONCE:]:
        marking = update(outbox).where(_THESE, _WAITING)
        tx.change_among(marking.values(expires_at=_CANCELLED, last_error=cause), rest)
        tx.signal(topics.outbox(account_id))


def give_up_cut_off(tx: Transaction, account_id: str, still_running: set[str]) -> None:
    """Ends as `unknown` the sends that a sender began before it died."""
    marked = {entry.message_id for entry in tx.all(UNDER_WAY, {"account_id": account_id})}
    _finish(tx, dict.fromkeys(sorted(marked - still_running), _End("unknown", _CUT_OFF)))


def give_up_queued(tx: Transaction, account_id: str, failure: Failure) -> None:
    """Ends the account's whole queue as `unknown`."""
    queue = select(outbox.c.message_id).where(_OURS).order_by(outbox.c.position).limit(1000)
    while some := tx.scalars(queue, {"account_id": account_id}):
        _finish(tx, dict.fromkeys(some, _End("unknown", failure)))
        tx.change_among(_REMOVE, some)


def fail_expired(tx: Transaction, account_id: str) -> bool:
    """Fails a batch of expired sends. Returns whether none is left."""
    ends = {}
    for entry in tx.all(_EXPIRED, {"account_id": account_id, "now": tx.steady}):
        cause = entry.last_error or "The account was offline, or its queue too long."
        failure = Failure(code="expired", title="It could not be sent in time.", details=cause)
        if entry.expires_at == _CANCELLED:
            failure = _cancelled(cause)
        ends[entry.message_id] = _End("failed", failure)
    _finish(tx, ends)
    return len(ends) < _EXPIRED_AT_ONCE


def next_due(tx: Transaction, account_id: str) -> int | None:
    moment: int | None = tx.scalar(_NEXT_DUE, {"account_id": account_id})
    return moment


def is_of_unknown_age(tx: Transaction, account_id: str) -> bool:
    """Just after a boot, what was queued before it may have expired while the machine was off."""
    if not steady_time.is_of_unknown_age(0):
        return False
    oldest = tx.scalar(select(func.min(outbox.c.message_id)).filter_by(account_id=account_id))
    return bool(oldest) and steady_time.is_of_unknown_age(moment_of(oldest))


def next_expiry(tx: Transaction, account_id: str) -> int | None:
    moment: int | None = tx.scalar(_NEXT_EXPIRY, {"account_id": account_id})
    return moment


def _cancelled(cause: str) -> Failure:
    return Failure(code="cancelled", title="It was removed from the queue.", details=cause)


def _postpone(tx: Transaction, message_id: str, error: ConnectorError) -> None:
    this = outbox.c.message_id == message_id
    if not (entry := tx.first(select(outbox, held_updates.HOLDS_UPDATES).where(this))):
        return
    if entry.holds_updates:
        tx.wake(held_updates.ACTOR, entry.account_id)
    wait = _RETRIES.wait_after(entry.tries)
    if error.wait_seconds is not None:
        wait = round(error.wait_seconds * clock.SECOND)
    again = {"due_at": tx.steady + wait, "started_at": None, "tries": entry.tries + 1}
    tx.execute(update(outbox).where(this).values(last_error=str(error), **again))


def _finish(tx: Transaction, ends: Mapping[str, _End]) -> None:
    """Takes messages of one account out of the queue."""
    failed_items.handle_each(
        tx,
        JOB,
        list(ends),
        lambda some: _record_ends(tx, {message_id: ends[message_id] for message_id in some}),
        name=str,
        instead=lambda message_id: _end_quietly(tx, message_id, ends[message_id]),
    )


def _end_quietly(tx: Transaction, message_id: str, end: _End) -> None:
    """For an end that cannot be recorded: removes the send from the queue, with no event."""
    queued = update(messages).filter_by(id=message_id, status="queued")
    failed_items.try_step(tx, lambda: tx.execute(queued.values(status=end.status)))
    for entry in tx.all(delete(outbox).filter_by(message_id=message_id).returning(outbox)):
        release_heads(tx, entry.account_id, [entry.chat_id])
        tx.wake(held_updates.ACTOR, entry.account_id)


def _record_ends(tx: Transaction, ends: Mapping[str, _End]) -> None:
    rows = [row._asdict() for row in tx.among(_ENDING, ends)]
    if not rows:
        return
    account_id, events = rows[0]["account_id"], []
    taken = known_messages(tx, account_id, [end.wa_message_id for end in ends.values()])
    for row in sorted(rows, key=lambda row: row["position"]):
        end = ends[row["id"]]
        if row.pop("holds_updates"):
            tx.wake(held_updates.ACTOR, account_id)
        if end.wa_message_id and taken.setdefault(end.wa_message_id, row["id"]) == row["id"]:
            row["wa_message_id"] = end.wa_message_id
        # A status from a receipt that came first takes precedence over the call's result.
        if row["status"] == "queued":
            events += advance(tx, row, end.status, tx.now, end.failure)
    save_progress(tx, rows)
    emit(tx, events)
    for subscriber in subscribers_of(tx):
        subscriber.statuses_changed(tx, rows)
    tx.change_among(_REMOVE, ends)
    release_heads(tx, account_id, {row["chat_id"] for row in rows})
