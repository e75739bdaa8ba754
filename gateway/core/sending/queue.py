"""The send queue in SQL: in order for each chat, and never sent twice on a guess."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Update, bindparam, delete, func, select, update

from gateway.base import clock, topics
from gateway.base.ids import moment_of, new_id
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import load_account
from gateway.core.events.log import emit
from gateway.core.jobs import failed_items
from gateway.core.jobs.outcomes import INTERNAL_ERROR, RetryPolicy, doubling
from gateway.core.media.store import attach
from gateway.core.messages import opt_outs
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.messages.queries import known_messages
from gateway.core.messages.rows import message_view, new_row
from gateway.core.messages.send_order import (
    BROADCAST,
    ORDINARY,
    PARKED,
    REPLY,
    UNDER_WAY,
    release_heads,
)
from gateway.core.receiving import held_updates
from gateway.core.receiving.receipts import advance, save_progress
from gateway.core.sending.commands import send_command, typing_command
from gateway.core.subscribers import subscribers_of
from gateway.db import steady_time
from gateway.db.tables.messages import messages, outbox
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.commands import LookUpNumber, Send, Sent, ShowTyping
from gateway.model.content import Content, Failure
from gateway.model.failures import ConnectorError, opted_out
from gateway.model.media import MediaRef
from gateway.model.messages import Message, MessageRow, Origin, Status
from gateway.model.updates import Party

JOB = "send"
_RETRIES = RetryPolicy(doubling(clock.MINUTE))
_EXPIRED_AT_ONCE = _RELEASED_AT_ONCE = 100
# A message from other origins leaves its chat unread, since no person has seen the chat.
_PEOPLE = ("dashboard", "chatwoot")
# For this long after a customer's message, whatever is sent to them counts as a reply.
_AWAITED_FOR = clock.HOUR
_UNSENT = ("scheduled", "queued")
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
_DUE = _DUE.where(outbox.c.priority < PARKED).limit(bindparam("most"))
_DUE = _DUE.order_by(outbox.c.priority, outbox.c.due_at, outbox.c.position)
_START = update(outbox).where(_THESE).values(due_at=None, started_at=bindparam("now"))
_EXPIRED = select(outbox).where(_OURS, _WAITING, outbox.c.expires_at <= bindparam("now"))
_EXPIRED = _EXPIRED.limit(_EXPIRED_AT_ONCE)
_SOONEST = select(func.min(outbox.c.due_at)).where(_OURS, outbox.c.due_at.is_not(None))
_NEXT_DUE = select(*(_SOONEST.filter_by(priority=each).scalar_subquery() for each in range(PARKED)))
_NEXT_SEND_AT = select(func.min(outbox.c.send_at)).where(_OURS, outbox.c.send_at.is_not(None))
_SCHEDULED_DUE = select(outbox.c.message_id).where(_OURS, outbox.c.send_at <= bindparam("now"))
_SCHEDULED_DUE = _SCHEDULED_DUE.order_by(*outbox.c["send_at", "position"]).limit(_RELEASED_AT_ONCE)
_MARK_QUEUED = update(messages).where(messages.c.id.in_(KEYS)).values(status="queued")
_NEXT_EXPIRY = select(outbox.c.expires_at).where(_OURS, _WAITING)
_NEXT_EXPIRY = _NEXT_EXPIRY.order_by(outbox.c.expires_at).limit(1)
_MESSAGES = select(messages).join(outbox, outbox.c.message_id == messages.c.id).where(_THESE)
_WITH_ENTRY = _MESSAGES.add_columns(*outbox.c["tries", "typing_seconds", "promotional"])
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
    # By the wall clock.
    send_at: int | None = None
    typing_seconds: int | None = None
    promotional: bool = False
    broadcast_id: str | None = None


class Typing(NamedTuple):
    command: ShowTyping
    milliseconds: int


class _End(NamedTuple):
    status: Status
    failure: Failure | None = None
    wa_message_id: str | None = None


def enqueue_all(tx: Transaction, account: Record, batch: Sequence[Outgoing]) -> list[Message]:
    rows, entries = [], []
    for each in batch:
        row = new_row(account, new_id("msg"), each.chat_id, each.content, tx.now, each.media)
        row |= {"origin": each.origin, "author": each.author, "reply_to": each.reply_to}
        row |= {"send_at": each.send_at, "broadcast_id": each.broadcast_id}
        entry = {
            "message_id": row["id"],
            "account_id": account.id,
            "chat_id": each.chat_id,
            "tries": 0,
            "send_at": each.send_at,
            "lifetime": each.lifetime or tx.settings.send_expiry,
            "typing_seconds": each.typing_seconds,
            "promotional": each.promotional,
        }
        if each.send_at and each.send_at > tx.now:
            row["status"] = "scheduled"
        rows.append(row)
        entries.append(entry)
    tx.insert(messages, rows)
    attach(tx, rows)
    _add_entries(tx, account.id, list(zip(rows, entries, strict=True)))
    for subscriber in subscribers_of(tx):
        subscriber.messages_queued(tx, account, [row for row in rows if row["status"] == "queued"])
    return [message_view(tx, row) for row in rows]


def _add_entries(
    tx: Transaction,
    account_id: str,
    new: Sequence[tuple[MessageRow, dict[str, Any]]],
    *,
    unattended: bool = False,
) -> None:
    """Puts them at the end of their chats' queues. A broadcast leaves the list of chats alone."""
    changes = [
        ChatChange(
            row["chat_id"],
            message_at=tx.now if row["status"] == "queued" else None,
            answered=row["status"] == "queued" and row["origin"] in _PEOPLE and not unattended,
        )
        for row, _ in new
        if not row["broadcast_id"]
    ]
    chats = upsert_chats(tx, account_id, changes)
    for row, entry in new:
        if row["status"] == "scheduled":
            entry |= {"priority": PARKED, "expires_at": clock.LATEST}
            continue
        since = clock.to_steady(entry["send_at"]) if entry["send_at"] else tx.steady
        priority = _priority(tx, row, chats.get(row["chat_id"], {}).get("last_incoming_at"))
        entry |= {"priority": priority, "expires_at": since + entry["lifetime"], "send_at": None}
    tx.insert(outbox, [entry for _, entry in new])
    release_heads(tx, account_id, [row["chat_id"] for row, _ in new])
    tx.signal(topics.outbox(account_id))


def _priority(tx: Transaction, row: MessageRow, last_incoming_at: int | None) -> int:
    if row["broadcast_id"]:
        return BROADCAST
    is_awaited = last_incoming_at is not None and tx.now - last_incoming_at < _AWAITED_FOR
    return REPLY if is_awaited or row["origin"] in (*_PEOPLE, "ai") else ORDINARY


def release_scheduled(tx: Transaction, account_id: str, now: int) -> None:
    """Queues a batch of those whose time is `now` or earlier, by the wall clock."""

    def release(message_ids: Sequence[str]) -> None:
        rows = {row.id: row._asdict() for row in tx.among(_MESSAGES, message_ids)}
        entries = {e.message_id: e._asdict() for e in tx.among(_REMOVE.returning(outbox), rows)}
        for entry in entries.values():
            del entry["position"]
        tx.change_among(_MARK_QUEUED, rows)
        new = [(rows[key] | {"status": "queued"}, entries[key]) for key in message_ids]
        _add_entries(tx, account_id, new, unattended=True)

    due = tx.scalars(_SCHEDULED_DUE, {"account_id": account_id, "now": now})
    broken = failed_items.handle_each(tx, JOB, due, release, name=str)
    _finish(tx, dict.fromkeys(broken, _End("failed", _BROKEN)))


def start_sends(tx: Transaction, account_id: str, most: int) -> list[Send | Typing]:
    """Marks due messages as under way. Only after this commits may they be sent."""
    due = tx.scalars(_DUE, {"account_id": account_id, "now": tx.steady, "most": most})
    started: list[Send | Typing] = []
    broken = failed_items.handle_each(
        tx, JOB, due, lambda some: started.extend(_start(tx, account_id, some)), name=str
    )
    _finish(tx, dict.fromkeys(broken, _End("failed", _BROKEN)))
    return started


def _start(tx: Transaction, account_id: str, message_ids: Sequence[str]) -> list[Send | Typing]:
    sends, typing, ends = [], [], {}
    due = sorted(tx.among(_WITH_ENTRY, message_ids), key=lambda message: message.position)
    offers = {each.chat_id for each in due if each.promotional or each.type == "template"}
    unwilling = opt_outs.among(tx, account_id, offers)
    doubtful = _to_look_up(tx, account_id, {each.chat_id for each in due if each.promotional})
    for message in due:
        if message.status != "queued":  # A receipt has given its outcome meanwhile.
            ends[message.id] = _End(message.status)
        elif message.promotional and message.chat_id in unwilling:
            ends[message.id] = _End("failed", opted_out().failure)
        elif message.typing_seconds:
            typing.append(_start_typing(tx, message))
        else:
            try:
                send = send_command(tx, message)
            except ConnectorError as error:
                ends[message.id] = _End("failed", error.failure)
                continue
            send.tries, send.unless_marketing = message.tries, message.chat_id in unwilling
            send.look_up_first = bool(message.promotional) and message.chat_id in doubtful
            sends.append(send)
    tx.change_among(_START, [send.message_id for send in sends], now=tx.steady)
    _finish(tx, ends)
    return [*sends, *typing]


def _to_look_up(tx: Transaction, account_id: str, chat_ids: set[str]) -> set[str]:
    account = load_account(tx, account_id) if chat_ids else None
    if account and LookUpNumber in PROVIDERS[account.provider].commands:
        return opt_outs.in_doubt(tx, account_id, chat_ids)
    return set()


def _start_typing(tx: Transaction, message: Record) -> Typing:
    """The message stays in the queue meanwhile, so it can be cancelled and outlasts a crash."""
    wait = message.typing_seconds * clock.SECOND
    then = {"due_at": tx.steady + wait, "typing_seconds": None, "priority": REPLY}
    tx.execute(update(outbox).filter_by(message_id=message.id).values(then))
    return Typing(typing_command(tx, message.account_id, message.chat_id), wait)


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
    """Withdraws a first batch now, and marks the rest for the sender to fail.

    One that is under way fails only if the provider puts it off.
    """
    withdraw(tx, message_ids[:_EXPIRED_AT_ONCE], _cancelled(cause))
    if message_ids:
        marking = update(outbox).where(_THESE).values(expires_at=_CANCELLED, last_error=cause)
        tx.change_among(marking, message_ids)
        tx.signal(topics.outbox(account_id))


def park(tx: Transaction, message_ids: Sequence[str]) -> None:
    """A broadcast's messages then neither leave nor expire, until `unpark`."""
    parking = update(outbox).where(_THESE).values(priority=PARKED, expires_at=clock.LATEST)
    _change_and_release(tx, parking, message_ids)


def unpark(tx: Transaction, message_ids: Sequence[str]) -> None:
    again = {"priority": BROADCAST, "expires_at": outbox.c.lifetime + tx.steady}
    _change_and_release(tx, update(outbox).where(_THESE).values(again), message_ids)


def _change_and_release(tx: Transaction, change: Update, message_ids: Sequence[str]) -> None:
    """For messages of one account."""
    if entries := tx.among(change.returning(*outbox.c["account_id", "chat_id"]), message_ids):
        release_heads(tx, entries[0].account_id, [entry.chat_id for entry in entries])
        tx.signal(topics.outbox(entries[0].account_id))


def give_up_cut_off(tx: Transaction, account_id: str, still_running: set[str]) -> None:
    """Ends as `unknown` the sends that a sender began before it died."""
    marked = {entry.message_id for entry in tx.all(UNDER_WAY, {"account_id": account_id})}
    _finish(tx, dict.fromkeys(sorted(marked - still_running), _End("unknown", _CUT_OFF)))


def may_have_left(tx: Transaction) -> ColumnElement[bool]:
    """A condition on a restored queue: all but what is scheduled for later."""
    return func.coalesce(outbox.c.send_at, 0) <= tx.now


def give_up_queued(tx: Transaction, account_id: str, failure: Failure) -> None:
    """Ends as `unknown` all of the account's queue that may have left."""
    queue = select(outbox.c.message_id).where(_OURS, may_have_left(tx))
    queue = queue.order_by(outbox.c.position).limit(1000)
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
    moments: Sequence[int | None] = tx.all(_NEXT_DUE, {"account_id": account_id})[0]
    return min(filter(None, moments), default=None)


def next_send_at(tx: Transaction, account_id: str) -> int | None:
    """By the wall clock."""
    moment: int | None = tx.scalar(_NEXT_SEND_AT, {"account_id": account_id})
    return moment


def is_of_unknown_age(tx: Transaction, account_id: str) -> bool:
    """Just after a boot, what was queued before it may have expired while the machine was off."""
    if not steady_time.is_of_unknown_age(0):
        return False
    waiting = select(func.min(outbox.c.message_id)).filter_by(account_id=account_id)
    oldest = tx.scalar(waiting.where(outbox.c.priority < PARKED))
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
    if entry.priority >= BROADCAST:  # What was queued meanwhile passes it.
        release_heads(tx, entry.account_id, [entry.chat_id])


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
    queued = update(messages).filter_by(id=message_id).where(messages.c.status.in_(_UNSENT))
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
        if row["status"] in _UNSENT:
            events += advance(tx, row, end.status, tx.now, end.failure)
    save_progress(tx, rows)
    emit(tx, events)
    for subscriber in subscribers_of(tx):
        subscriber.statuses_changed(tx, rows)
    tx.change_among(_REMOVE, ends)
    release_heads(tx, account_id, {row["chat_id"] for row in rows})
