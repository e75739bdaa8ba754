"""The two commits around a call to the model: claiming a reply, and recording what came of it.

The text is queued in the commit that ends the claim, and only the latest claim can be ended. So
however many workers ask the model, or die asking, the customer gets one reply at most.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import func, select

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
from gateway.core.jobs import failed_items
from gateway.core.messages.queries import load_message
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.event_data import AiReplyGenerated

LEASE = 10 * clock.SECOND

_RETRY_WAITS = (1 * clock.SECOND, 3 * clock.SECOND, 10 * clock.SECOND)
# An answer that newer messages overtook is written again, but not for ever.
_MOST_REWRITES = 2
# Retries, rewrites and workers that died, together.
_MOST_ATTEMPTS = 8

_HAS_DUE_TIME = ai_replies.c.due_at.is_not(None)
_NEXT_DUE = select(func.min(ai_replies.c.due_at), ai_replies.c.account_id).where(_HAS_DUE_TIME)
_NEXT_DUE_OF_EACH = _NEXT_DUE.group_by(ai_replies.c.account_id)


class Claim(NamedTuple):
    account: Record
    reply: Record
    # The latest message that it answers.
    question: Record
    config: Config
    prompt: list[PromptMessage]


def next_due_of_each(tx: Transaction) -> Iterable[tuple[str, int]]:
    return [(account_id, due_at) for due_at, account_id in tx.all(_NEXT_DUE_OF_EACH)]


def next_due(tx: Transaction, account_id: str) -> int | None:
    due_at: int | None = tx.scalar(_NEXT_DUE_OF_EACH.where(ai_replies.c.account_id == account_id))
    return due_at


def claim_next(tx: Transaction, account_id: str) -> Claim | None:
    """Looks at the reply that has been due longest. None if that needs no model, or none is due."""
    due = (
        select(ai_replies).filter_by(account_id=account_id).where(ai_replies.c.due_at <= tx.steady)
    )
    reply = tx.first(due.order_by(ai_replies.c.due_at).limit(1))
    if reply is None or (account := load_account(tx, account_id)) is None:
        return None
    claims: list[Claim | None] = []
    if error := failed_items.try_step(tx, lambda: claims.append(_claim(tx, account, reply))):
        _set_aside(tx, reply, error)
        return None
    return claims[0]


def _claim(tx: Transaction, account: Record, reply: Record) -> Claim | None:
    account_id = account.id
    config = load_config(tx, account_id)
    options = config.options
    reply = _absorb_others(tx, reply)
    question = load_message(tx, account_id, reply.in_reply_to)
    if pauses.is_paused(tx, account_id, reply.chat_id):
        replies.end(tx, reply, "skipped", "The chat was paused.")
    elif not (question and (prompt := conversation(tx, reply, options))):
        replies.end(tx, reply, "skipped", "The message was deleted.")
    elif not is_allowed(tx, account_id, options, reply.chat_id, question.from_id):
        replies.end(tx, reply, "skipped", "The allow or block list changed.")
    elif _deadline(options, question) <= tx.steady or reply.attempts >= _MOST_ATTEMPTS:
        cause = reply.cause or "No worker could write the reply in time."
        _give_up(tx, account, reply, options, cause)
    elif attachments.are_coming(tx, reply, options):
        replies.change(tx, reply, status="waiting", due_at=tx.steady + attachments.LOOK_AGAIN)
    elif attachments.ask_for_a_person(tx, reply, options):
        pauses.escalate(tx, account, reply.chat_id, options, "keyword")
    elif limit := limits.limit_reached(tx, account, reply.chat_id, config):
        pauses.escalate(tx, account, reply.chat_id, options, limit)
    else:
        lease = {"due_at": tx.steady + LEASE, "attempts": reply.attempts + 1}
        reply = replies.change(tx, reply, status="generating", model=options.model, **lease)
        return Claim(account, reply, question, config, prompt)
    return None


def renew(tx: Transaction, claim: Claim) -> bool:
    """False once the answer is no longer wanted from this claimant."""
    if reply := _still_held(tx, claim):
        replies.change(tx, reply, due_at=tx.steady + LEASE)
    return reply is not None


def record(tx: Transaction, claim: Claim, outcome: Written | ModelFailure) -> bool:
    """Returns whether a message was queued."""
    if not (account := load_account(tx, claim.account.id)):
        return False
    if outcome.usage:
        limits.spend(tx, account.id, outcome.usage)
    if not (reply := _still_held(tx, claim)):
        return False
    options = load_config(tx, account.id).options
    if isinstance(outcome, ModelFailure):
        _retry_or_give_up(tx, claim, reply, options, outcome)
        return False
    if pauses.is_paused(tx, account.id, reply.chat_id):
        replies.end(tx, reply, "skipped", "The chat was paused.")
        return False
    is_overtaken = reply.in_reply_to != claim.question.id
    if is_overtaken and not outcome.handover and reply.attempts - reply.failures <= _MOST_REWRITES:
        replies.change(tx, reply, status="waiting", due_at=tx.steady + options.wait)
        return False
    return _deliver(tx, account, _leave_newer_messages(tx, claim, reply, options), options, outcome)


def record_crash(tx: Transaction, claim: Claim, error: Exception) -> None:
    """For a fault of the gateway's own, which another call to the model would not mend."""
    if reply := _still_held(tx, claim):
        _set_aside(tx, reply, error)


def _set_aside(tx: Transaction, reply: Record, error: Exception) -> None:
    failed_items.note(tx, replies.ACTOR, reply.id, error)
    cause = "The gateway failed. See its log for the cause."
    if failed_items.try_step(tx, lambda: replies.fail(tx, reply, "generate", cause)):
        replies.end(tx, reply, "failed", cause)


def _still_held(tx: Transaction, claim: Claim) -> Record | None:
    reply = replies.load_reply(tx, claim.reply.id)
    is_held = reply and reply.status == "generating" and reply.attempts == claim.reply.attempts
    return reply if is_held else None


def _absorb_others(tx: Transaction, reply: Record) -> Record:
    """A chat has two unwritten replies only after two of a person's ids were joined."""
    unwritten = replies.with_status(reply.account_id, reply.chat_id, *replies.UNWRITTEN)
    for other in tx.all(unwritten.where(ai_replies.c.id != reply.id)):
        replies.end(tx, other, "skipped", "Another reply answers its messages.")
        first = min(reply.first_message_id, other.first_message_id)
        last = max(reply.in_reply_to, other.in_reply_to)
        reply = replies.change(tx, reply, first_message_id=first, in_reply_to=last)
    return reply


def _deadline(options: Options, question: Record) -> int:
    """From its arrival, since its age was checked then."""
    return options.too_old_at(moment_of(question.id))


def _leave_newer_messages(tx: Transaction, claim: Claim, reply: Record, options: Options) -> Record:
    """Messages that came while the model wrote get a reply of their own."""
    if reply.in_reply_to == claim.question.id:
        return reply
    in_chat = select(func.min(messages.c.id)).where(messages.c.id > claim.question.id)
    first = tx.scalar(in_chat.filter_by(account_id=reply.account_id, chat_id=reply.chat_id))
    span = (first or reply.in_reply_to, reply.in_reply_to)
    replies.open_reply(tx, reply.account_id, reply.chat_id, options, span)
    return replies.change(tx, reply, in_reply_to=claim.question.id)


def _retry_or_give_up(
    tx: Transaction, claim: Claim, reply: Record, options: Options, failure: ModelFailure
) -> None:
    failures, cause = reply.failures + 1, str(failure)
    reply = replies.change(tx, reply, failures=failures, cause=cause, endpoint_said=failure.said)
    # An endpoint that names a delay is waited for, while the reply is still of use.
    if failure.passing and (failure.wait_seconds or failures <= len(_RETRY_WAITS)):
        asked_for = round((failure.wait_seconds or 0) * clock.SECOND)
        due_at = tx.steady + max(_RETRY_WAITS[:failures][-1], asked_for)
        if due_at < _deadline(options, claim.question):
            replies.change(tx, reply, status="waiting", due_at=due_at)
            return
    _give_up(tx, claim.account, _leave_newer_messages(tx, claim, reply, options), options, cause)


def _give_up(tx: Transaction, account: Record, reply: Record, options: Options, cause: str) -> None:
    replies.fail(tx, reply, "generate", cause)
    limits.alert_of_failure(tx, account, options, cause)


def _deliver(
    tx: Transaction, account: Record, reply: Record, options: Options, written: Written
) -> bool:
    is_draft = options.mode == "draft"
    if not written.text:
        replies.end(tx, reply, "skipped", "The model asked to hand over to a person.")
    else:
        cancellation.skip_replies(
            tx, account.id, reply.chat_id, "A newer reply replaced it.", "draft"
        )
        made = {"text": written.text, "duration_ms": written.duration_ms, **written.usage._asdict()}
        cleared = dict.fromkeys(("due_at", "cause", "endpoint_said"))
        reply = replies.change(tx, reply, status="draft", **made, **cleared)
        made |= {"draft": is_draft, "handover": written.handover}
        replies.announce(tx, reply, "ai.reply.generated", AiReplyGenerated, **made)
        if not is_draft:
            reply_messages.queue_reply(tx, account, reply)
    if written.handover:
        pauses.escalate(tx, account, reply.chat_id, options, "model", tell_customer=False)
    return bool(written.text) and not is_draft
