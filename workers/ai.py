"""Writes AI replies, and ends the pauses whose time has passed."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

from gateway.ai import attempts, pauses, replies
from gateway.ai.attempts import Claim
from gateway.ai.failures import ModelFailure
from gateway.ai.generation import Written, write
from gateway.base import clock
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks, every
from gateway.connectors.providers import PROVIDERS
from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction
from gateway.model.commands import ShowTyping
from gateway.model.failures import ConnectorError
from workers.jobs import JobPool, run_leased

# Calls that a worker makes at once for one account, so that a slow model holds up no other's.
_SLOTS = 8
_CALLS_AT_ONCE = 256
_RENEW_SECONDS = attempts.LEASE / clock.SECOND / 4
# A phone stops showing it after a while.
_TYPING_AGAIN_SECONDS = 10
_TYPING_PATIENCE_SECONDS = 2


class AiReplies(JobPool):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(
            runtime,
            replies.ACTOR,
            due=attempts.next_due_of_each,
            work=_work_slot,
            at_once=_CALLS_AT_ONCE,
        )

    def wake(self, key: str) -> None:
        """`key` is an account's id, or one of its slots as `id/number`."""
        for slot in [key] if "/" in key else [f"{key}/{number}" for number in range(_SLOTS)]:
            super().wake(slot)


def ai_resumes(runtime: Runtime) -> JobPool:
    def due(tx: Transaction) -> Iterable[tuple[str, int]]:
        return [("all", moment)] if (moment := pauses.next_resume(tx)) else []

    async def work(runtime: Runtime, key: str) -> int | None:
        return await runtime.db.write(pauses.resume_due)

    return JobPool(runtime, pauses.RESUME_ACTOR, due=due, work=work)


async def _work_slot(runtime: Runtime, slot: str) -> int | None:
    db, account_id = runtime.db, slot.partition("/")[0]
    due_at = await db.read(attempts.next_due, account_id)
    if due_at is None or due_at > clock.steady():
        return due_at
    if claim := await db.write(attempts.claim_next, account_id):
        await run_leased(runtime, claim, _attempt, attempts.record_crash)
    return await db.read(attempts.next_due, account_id)


async def _attempt(runtime: Runtime, claim: Claim) -> None:
    await _show(runtime, claim, "typing")
    outcome = await _ask_while_wanted(runtime, claim)
    if outcome is None or not await runtime.db.write(attempts.record, claim, outcome):
        await _show(runtime, claim, "paused")


async def _ask_while_wanted(runtime: Runtime, claim: Claim) -> Written | ModelFailure | None:
    """Hangs up on the model, with None, when a person or another worker has taken over."""

    async def keep_typing() -> None:
        await asyncio.sleep(_TYPING_AGAIN_SECONDS)
        await every(_TYPING_AGAIN_SECONDS, "typing", lambda: _show(runtime, claim, "typing"))

    call = asyncio.create_task(write(runtime, claim.account, claim.config, claim.prompt))
    typing = Tasks()
    typing.start(keep_typing())
    try:
        while not (await asyncio.wait([call], timeout=_RENEW_SECONDS))[0]:
            if not await runtime.db.write_unflushed(attempts.renew, claim):
                return None
        return call.result()
    except ModelFailure as failure:
        return failure
    finally:
        call.cancel()
        await typing.stop()


async def _show(runtime: Runtime, claim: Claim, state: Literal["typing", "paused"]) -> None:
    """Typing is a courtesy: no reply fails for it. A draft promises no answer, so it shows none."""
    account = claim.account
    if claim.config.options.mode == "auto" and ShowTyping in PROVIDERS[account.provider].commands:
        command = ShowTyping(
            chat_id=claim.reply.chat_id, state=state, answering=claim.question.wa_message_id
        )
        with suppress(ConnectorError, Unavailable, TimeoutError):
            async with asyncio.timeout(_TYPING_PATIENCE_SECONDS):
                await runtime.dispatcher.perform(account.id, command)
