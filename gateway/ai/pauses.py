"""Pauses the AI in a chat, hands the chat to a person, and resumes."""

from typing import Any

from msgspec.structs import asdict
from sqlalchemy import func, select, tuple_, update

from gateway.ai import cancellation, replies, reply_messages
from gateway.ai.options import Options, pause_end
from gateway.core.access.audit import audit
from gateway.core.events.log import NewEvent, emit
from gateway.core.jobs import failed_items
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.queries import find_chat, find_chat_id
from gateway.core.messages.rows import chat_view
from gateway.core.stats import counters
from gateway.db.pages import Page, PageRequest, bad_cursor
from gateway.db.tables.accounts import is_of_live_account
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.messages import chats
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.messages import ESCALATIONS, Chat, PauseReason

RESUME_ACTOR = "ai_resume"
_RESUMED_AT_ONCE = 50


class Escalation(Chat, kw_only=True):
    account_id: str


def pause_chat(
    tx: Transaction, caller: Caller, account_id: str, chat_id: str, minutes: int | None = None
) -> Chat:
    """Without `minutes`, until it is resumed. Safe to repeat, and before a chat's first message."""
    chat = _chat(tx, account_id, find_chat_id(tx, caller, account_id, chat_id))
    cancellation.stop_replies(tx, account_id, chat.id, "The chat was paused.")
    until = pause_end(tx.steady, minutes)
    if (chat.ai_pause_reason, chat.ai_paused_until) == ("manual", until):
        return chat_view(chat._asdict())
    audit(tx, caller, "ai.paused", account_id)
    return _set_pause(tx, chat, "manual", until)


def resume_chat(tx: Transaction, caller: Caller, account_id: str, chat_id: str) -> Chat:
    """The AI answers from the next message on, with a fresh hourly cap. Safe to repeat."""
    chat = find_chat(tx, caller, account_id, chat_id)
    if chat.ai_pause_reason is None:
        return chat_view(chat._asdict())
    counted = update(ai_replies).filter_by(account_id=account_id, chat_id=chat.id)
    tx.execute(counted.where(ai_replies.c.counts_until > tx.steady).values(counts_until=None))
    audit(tx, caller, "ai.resumed", account_id)
    return _set_pause(tx, chat, None, None)


def list_escalations(
    tx: Transaction, caller: Caller, page: PageRequest, account_id: str | None = None
) -> Page[Escalation]:
    """The chats that were handed over and that no person has answered since, newest first."""
    order = (chats.c.ai_paused_at, chats.c.account_id, chats.c.id)
    query = select(chats).where(*_waiting_for_a_person(tx, caller, account_id))
    if page.cursor:
        # It holds the row's whole place in the order, since the row may have left the list.
        since, *ids = page.cursor.split("~")
        if len(ids) != 2 or not (since.isascii() and since.isdigit() and len(since) < 16):
            raise bad_cursor()
        query = query.where(tuple_(*order) < (int(since), *ids))
    rows = tx.all(query.order_by(*(column.desc() for column in order)).limit(page.limit + 1))
    shown, cursor = rows[: page.limit], None
    if len(rows) > page.limit:
        cursor = f"{shown[-1].ai_paused_at}~{shown[-1].account_id}~{shown[-1].id}"
    return Page([_escalation(row) for row in shown], cursor)


def count_escalations(tx: Transaction, caller: Caller, account_id: str | None = None) -> int:
    waiting = _waiting_for_a_person(tx, caller, account_id)
    return int(tx.scalar(select(func.count()).select_from(chats).where(*waiting)))


def is_paused(tx: Transaction, account_id: str, chat_id: str) -> bool:
    until = select(chats.c.ai_paused_until).filter_by(account_id=account_id, id=chat_id)
    return (tx.scalar(until) or 0) > tx.steady


def escalate(
    tx: Transaction,
    account: Record,
    chat_id: str,
    options: Options,
    reason: PauseReason,
    *,
    tell_customer: bool = True,
) -> None:
    cause = "The chat was handed over to a person."
    cancellation.skip_replies(tx, account.id, chat_id, cause, *replies.UNWRITTEN)
    chat = _set_pause(tx, _chat(tx, account.id, chat_id), reason, options.pause_end(tx.steady))
    emit(tx, [NewEvent("chat.escalated", account.id, chat, chat_id)])
    counters.count(tx, {counters.CounterKey(counters.AI_ESCALATIONS, account.id, reason): 1})
    if tell_customer and options.handover_message and options.mode == "auto":
        reply_messages.queue_text(tx, account, chat_id, options.handover_message)


def person_answered(
    tx: Transaction, account_id: str, chat_id: str, options: Options, at: int
) -> None:
    """Each answer starts the pause's time again, but never shortens a pause set by hand."""
    chat, until = _chat(tx, account_id, chat_id), options.pause_end(at)
    is_escalated = chat.ai_pause_reason in ESCALATIONS
    if until <= tx.steady or not (options.pause_when_answered or is_escalated):
        return
    cause = "A person answered."
    cancellation.stop_replies(tx, account_id, chat_id, cause)
    cancellation.skip_replies(tx, account_id, chat_id, cause, "draft")
    if is_escalated or not is_paused(tx, account_id, chat_id):
        _set_pause(tx, chat, "answered", until)
    elif until > chat.ai_paused_until:
        this = update(chats).filter_by(account_id=account_id, id=chat_id)
        tx.execute(this.values(ai_paused_until=until))


def next_resume(tx: Transaction) -> int | None:
    paused = chats.c.ai_paused_until.is_not(None)
    moment: int | None = tx.scalar(select(func.min(chats.c.ai_paused_until)).where(paused))
    return moment


def due(tx: Transaction) -> list[tuple[str, int]]:
    return [("", moment)] if (moment := next_resume(tx)) else []


def resume_due(tx: Transaction) -> int | None:
    """Clears some of the pauses whose time has passed. Returns when the next one ends."""
    ended = select(chats).where(chats.c.ai_paused_until <= tx.steady)

    def resume_quietly(chat: Record) -> None:
        cleared = dict.fromkeys(("ai_pause_reason", "ai_paused_at", "ai_paused_until"))
        tx.execute(update(chats).filter_by(account_id=chat.account_id, id=chat.id).values(cleared))

    failed_items.handle_each(
        tx,
        RESUME_ACTOR,
        tx.all(ended.limit(_RESUMED_AT_ONCE)),
        lambda some: [_set_pause(tx, chat, None, None) for chat in some],
        name=lambda chat: chat.account_id,
        instead=resume_quietly,
    )
    return next_resume(tx)


def _chat(tx: Transaction, account_id: str, chat_id: str) -> Record:
    """Creates it if nobody has written yet."""
    upsert_chats(tx, account_id, [ChatChange(chat_id)])
    return tx.all(select(chats).filter_by(account_id=account_id, id=chat_id))[0]


def _set_pause(
    tx: Transaction, chat: Record, reason: PauseReason | None, until: int | None
) -> Chat:
    pause = {
        "ai_pause_reason": reason,
        "ai_paused_at": tx.now if reason else None,
        "ai_paused_until": until,
    }
    tx.execute(update(chats).filter_by(account_id=chat.account_id, id=chat.id).values(pause))
    if until:
        tx.wake(RESUME_ACTOR, due_at=until)
    shown = chat_view(chat._asdict() | pause)
    emit(tx, [NewEvent("chat.updated", chat.account_id, shown, chat.id)])
    return shown


def _waiting_for_a_person(tx: Transaction, caller: Caller, account_id: str | None) -> list[Any]:
    conditions = [
        chats.c.ai_paused_until > tx.steady,
        chats.c.ai_pause_reason.in_(ESCALATIONS),
        caller.visible(chats.c.account_id),
        is_of_live_account(chats),
    ]
    return [*conditions, chats.c.account_id == account_id] if account_id else conditions


def _escalation(row: Record) -> Escalation:
    return Escalation(**asdict(chat_view(row._asdict())), account_id=row.account_id)
