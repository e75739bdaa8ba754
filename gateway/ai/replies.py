"""The record of each reply, from the first message that asks for it to its end.

    waiting ⇄ generating → (draft →) sending → sent, failed or unknown

Before it is queued, a reply may also end as `failed`, `skipped` or `discarded`.
"""

from typing import Any, Literal

from sqlalchemy import Select, select, update

from gateway.ai.options import Options
from gateway.base.ids import new_id
from gateway.core.events.log import NewEvent, emit
from gateway.core.jobs.work_queue import NEW_ITEM
from gateway.core.stats import counters
from gateway.db.tables.ai import ai_replies
from gateway.db.transaction import Record, Transaction
from gateway.model.event_data import AiReplyFailed

ACTOR = "ai_reply"

Status = Literal[
    "waiting", "generating", "draft", "sending", "sent", "unknown", "failed", "skipped", "discarded"
]
# The model has yet to write it. A chat's further messages join such a reply.
UNWRITTEN: tuple[Status, ...] = ("waiting", "generating")


def load_reply(tx: Transaction, reply_id: str) -> Record | None:
    return tx.first(select(ai_replies).filter_by(id=reply_id))


def with_status(
    account_id: str, chat_id: str | None, *statuses: Status
) -> Select[*tuple[Any, ...]]:
    """Of one chat, or with None of the whole account."""
    query = select(ai_replies).filter_by(account_id=account_id)
    query = query.filter_by(chat_id=chat_id) if chat_id else query
    return query.where(ai_replies.c.status.in_(statuses))


def open_reply(
    tx: Transaction, account_id: str, chat_id: str, options: Options, span: tuple[str, str]
) -> None:
    """`span` is the first and the last message to answer."""
    row = {
        "id": new_id("rpl"),
        "account_id": account_id,
        "chat_id": chat_id,
        "first_message_id": span[0],
        "in_reply_to": span[1],
        "status": "waiting",
        "due_at": tx.steady + options.wait,
        **NEW_ITEM,
        "rewrites": 0,
        "model": options.model,
        "created_at": tx.now,
    }
    tx.insert(ai_replies, [row])
    tx.wake(ACTOR, account_id, tx.steady + options.wait)


def change(tx: Transaction, reply: Record, **values: object) -> Record:
    this = update(ai_replies).filter_by(id=reply.id)
    return tx.all(this.values(values).returning(ai_replies))[0]


def end(tx: Transaction, reply: Record, status: Status, cause: str | None = None) -> None:
    change(tx, reply, status=status, cause=cause, due_at=None)
    counters.count(tx, {counters.CounterKey(counters.AI_REPLIES, reply.account_id, status): 1})


def fail(tx: Transaction, reply: Record, stage: Literal["generate", "send"], cause: str) -> None:
    end(tx, reply, "failed", cause)
    announce(tx, reply, "ai.reply.failed", AiReplyFailed, stage=stage, cause=cause)


def announce(tx: Transaction, reply: Record, event: str, kind: type[Any], **fields: object) -> None:
    data = kind(
        reply_id=reply.id,
        chat_id=reply.chat_id,
        in_reply_to=reply.in_reply_to,
        model=reply.model,
        **fields,
    )
    emit(tx, [NewEvent(event, reply.account_id, data, reply.chat_id)])
