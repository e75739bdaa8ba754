"""The replies that the model has yet to write: whether to ask it, and what becomes of its answer.

The text is queued in the commit that ends the lease, and only the latest lease can be ended. So
however many workers ask the model, or die asking, the customer gets one reply at most.
"""

from typing import NamedTuple

from sqlalchemy import func, select, true, update

from gateway.ai import attachments, cancellation, limits, pauses, replies, reply_messages
from gateway.ai.audience import is_allowed
from gateway.ai.config import Config, load_config
from gateway.ai.endpoint import PromptMessage
from gateway.ai.failures import ModelFailure
from gateway.ai.generation import Written
from gateway.ai.options import Options
from gateway.ai.prompt import conversation
from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.core.accounts.queries import load_account
from gateway.core.alerts.problems import look_for_problems
from gateway.core.jobs.outcomes import (
    INTERNAL_ERROR,
    Done,
    GiveUp,
    Outcome,
    Retry,
    RetryPolicy,
    Wait,
)
from gateway.core.jobs.work_queue import WorkQueue
from gateway.core.messages.queries import load_message
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.event_data import AiReplyGenerated

_WAITS = (1 * clock.SECOND, 3 * clock.SECOND, 10 * clock.SECOND)
# An answer that newer messages overtook is written again, but not for ever.
_MOST_REWRITES = 2


class Question(NamedTuple):
    account: Record
    reply: Record
    # The latest one that the reply answers.
    message: Record
    config: Config
    prompt: list[PromptMessage]


class _Replies(WorkQueue):
    name, table, retries = replies.ACTOR, ai_replies, RetryPolicy(_WAITS, len(_WAITS))
    at_most_once = true()

    def prepare(self, tx: Transaction, item: Record) -> Outcome | Question:
        account, config = load_account(tx, item.account_id), load_config(tx, item.account_id)
        assert account
        options, reply = config.options, _absorb_others(tx, item)
        message = load_message(tx, account.id, reply.in_reply_to)
        if pauses.is_paused(tx, account.id, reply.chat_id):
            replies.end(tx, reply, "skipped", "The chat was paused.")
        elif not (message and (prompt := conversation(tx, reply, options))):
            replies.end(tx, reply, "skipped", "The message was deleted.")
        elif not is_allowed(tx, account.id, options, reply.chat_id, message.from_id):
            replies.end(tx, reply, "skipped", "The allow or block list changed.")
        elif _deadline(options, message) <= tx.steady:
            return GiveUp(reply.cause or "No worker could write the reply in time.")
        elif attachments.are_coming(tx, reply, options):
            return Wait(attachments.LOOK_AGAIN)
        elif attachments.ask_for_a_person(tx, reply, options):
            pauses.escalate(tx, account, reply.chat_id, options, "keyword")
        elif limit := limits.limit_reached(tx, account, reply.chat_id, config):
            pauses.escalate(tx, account, reply.chat_id, options, limit)
        else:
            reply = replies.change(tx, reply, model=options.model)
            return Question(account, reply, message, config, prompt)
        return Done()

    def change(self, tx: Transaction, item: Record, **values: object) -> Record:
        if "lease_token" in values:
            values["status"] = "generating" if values["lease_token"] else "waiting"
        return replies.change(tx, item, **values)

    def finish(self, tx: Transaction, item: Record) -> None:
        """The row stays as the reply's record. One that has no end yet could not be given one."""
        unwritten = update(ai_replies).filter_by(id=item.id).where(ai_replies.c.due_at.is_not(None))
        tx.execute(unwritten.values(status="failed", cause=INTERNAL_ERROR, due_at=None))

    def give_up(self, tx: Transaction, item: Record, cause: str) -> None:
        replies.fail(tx, item, "generate", cause)
        look_for_problems(tx)

    def abandon(self, tx: Transaction, item: Record, cause: str) -> None:
        replies.end(tx, item, "skipped", cause)


REPLIES = _Replies()


def decide(
    question: Question, result: Written | ModelFailure, tx: Transaction, reply: Record
) -> Outcome:
    options = load_config(tx, reply.account_id).options
    if isinstance(result, ModelFailure):
        return _retry_or_give_up(tx, question, reply, options, result)
    if pauses.is_paused(tx, reply.account_id, reply.chat_id):
        replies.end(tx, reply, "skipped", "The chat was paused.")
        return Done()
    is_overtaken = reply.in_reply_to != question.message.id
    if is_overtaken and not result.handover and reply.rewrites < _MOST_REWRITES:
        replies.change(tx, reply, rewrites=reply.rewrites + 1)
        return Wait(options.wait)
    reply = _leave_newer_messages(tx, question, reply, options)
    _deliver(tx, load_account(tx, reply.account_id) or question.account, reply, options, result)
    return Done()


def is_sending(tx: Transaction, reply: Record) -> bool:
    return bool(tx.scalar(select(ai_replies.c.status).filter_by(id=reply.id)) == "sending")


def _absorb_others(tx: Transaction, reply: Record) -> Record:
    """A chat has two unwritten replies only after two of a person's ids were joined."""
    unwritten = replies.with_status(reply.account_id, reply.chat_id, *replies.UNWRITTEN)
    for other in tx.all(unwritten.where(ai_replies.c.id != reply.id)):
        replies.end(tx, other, "skipped", "Another reply answers its messages.")
        first = min(reply.first_message_id, other.first_message_id)
        last = max(reply.in_reply_to, other.in_reply_to)
        reply = replies.change(tx, reply, first_message_id=first, in_reply_to=last)
    return reply


def _deadline(options: Options, message: Record) -> int:
    """From its arrival, since its age was checked then."""
    return options.too_old_at(moment_of(message.id))


def _leave_newer_messages(
    tx: Transaction, question: Question, reply: Record, options: Options
) -> Record:
    """Messages that came while the model wrote get a reply of their own."""
    if reply.in_reply_to == question.message.id:
        return reply
    in_chat = select(func.min(messages.c.id)).where(messages.c.id > question.message.id)
    first = tx.scalar(in_chat.filter_by(account_id=reply.account_id, chat_id=reply.chat_id))
    span = (first or reply.in_reply_to, reply.in_reply_to)
    replies.open_reply(tx, reply.account_id, reply.chat_id, options, span)
    return replies.change(tx, reply, in_reply_to=question.message.id)


def _retry_or_give_up(
    tx: Transaction, question: Question, reply: Record, options: Options, failure: ModelFailure
) -> Retry | GiveUp:
    reply = replies.change(tx, reply, cause=str(failure), endpoint_said=failure.said)
    asked_for = round((failure.wait_seconds or 0) * clock.SECOND)
    # An endpoint that names a delay is waited for, while the reply is still of use.
    retry = Retry(str(failure), asked_for, is_outage=asked_for > 0)
    due_at = REPLIES.next_try(tx, reply, retry) if failure.passing else None
    if due_at and due_at < _deadline(options, question.message):
        return retry
    _leave_newer_messages(tx, question, reply, options)
    return GiveUp(str(failure))


def _deliver(
    tx: Transaction, account: Record, reply: Record, options: Options, written: Written
) -> None:
    is_draft = options.mode == "draft"
    if not written.text:
        replies.end(tx, reply, "skipped", "The model asked to hand over to a person.")
    else:
        cancellation.skip_replies(
            tx, account.id, reply.chat_id, "A newer reply replaced it.", "draft"
        )
        made = {"text": written.text, "duration_ms": written.duration_ms, **written.usage._asdict()}
        cleared = dict.fromkeys(("due_at", "cause", "endpoint_said", "last_error"))
        reply = replies.change(tx, reply, status="draft", **made, **cleared)
        made |= {"draft": is_draft, "handover": written.handover}
        replies.announce(tx, reply, "ai.reply.generated", AiReplyGenerated, **made)
        if not is_draft:
            reply_messages.queue_reply(tx, account, reply)
    if written.handover:
        pauses.escalate(tx, account, reply.chat_id, options, "model", tell_customer=False)
