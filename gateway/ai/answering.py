"""One call to the model for a reply, with the customer shown that someone is typing."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Literal

from gateway.ai import limits, queue
from gateway.ai.failures import ModelFailure
from gateway.ai.generation import Written, write
from gateway.ai.queue import REPLIES, Question
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks, every
from gateway.connectors.providers import PROVIDERS
from gateway.core.jobs.outcomes import Done
from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction
from gateway.model.commands import ShowTyping
from gateway.model.failures import ConnectorError

# A phone stops showing it after a while.
_TYPING_AGAIN_SECONDS = 10
_TYPING_PATIENCE_SECONDS = 2


async def answer(runtime: Runtime, question: Question) -> Done:
    """It settles the reply itself, since the typing must be ended unless a message follows."""
    typing, is_queued = Tasks(), False

    async def keep_typing() -> None:
        await asyncio.sleep(_TYPING_AGAIN_SECONDS)
        await every(_TYPING_AGAIN_SECONDS, "typing", lambda: _show(runtime, question, "typing"))

    await _show(runtime, question, "typing")
    typing.start(keep_typing())
    try:
        result: Written | ModelFailure
        try:
            result = await write(runtime, question.account, question.config, question.prompt)
        except ModelFailure as failure:
            result = failure
        await typing.stop()
        is_queued = await runtime.db.write(record, question, result)
    finally:
        await typing.stop()
        if not is_queued:
            await _show(runtime, question, "paused")
    return Done()


def record(tx: Transaction, question: Question, result: Written | ModelFailure) -> bool:
    """Returns whether a message was queued. Tokens count even if the answer is not wanted."""
    if result.usage:
        limits.spend(tx, question.account.id, result.usage)
    is_held = REPLIES.held(tx, question.reply) is not None
    REPLIES.settle(tx, question.reply, partial(queue.decide, question, result))
    return is_held and queue.is_sending(tx, question.reply)


async def _show(runtime: Runtime, question: Question, state: Literal["typing", "paused"]) -> None:
    """Typing is a courtesy: no reply fails for it. A draft promises no answer, so it shows none."""
    account, is_draft = question.account, question.config.options.mode == "draft"
    if not is_draft and ShowTyping in PROVIDERS[account.provider].commands:
        command = ShowTyping(
            chat_id=question.reply.chat_id, state=state, answering=question.message.wa_message_id
        )
        with suppress(ConnectorError, Unavailable, TimeoutError):
            async with asyncio.timeout(_TYPING_PATIENCE_SECONDS):
                await runtime.dispatcher.perform(account.id, command)
