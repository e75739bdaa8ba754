"""Transcribes voice notes and audio."""

from gateway.ai.failures import ModelFailure
from gateway.ai.transcription import queue
from gateway.ai.transcription.endpoint import transcribe
from gateway.ai.transcription.queue import Claim
from gateway.core.media.disk import path_of
from gateway.core.media.inspection import speech_of
from gateway.core.runtime import Runtime
from workers.jobs import JobPool, run_leased

_CALLS_AT_ONCE, _CALLS_OF_AN_ACCOUNT = 32, 4


def transcriptions(runtime: Runtime) -> JobPool:
    return JobPool(
        runtime,
        queue.ACTOR,
        due=queue.due,
        work=_next,
        at_once=_CALLS_AT_ONCE,
        per_owner=_CALLS_OF_AN_ACCOUNT,
        keys_are_items=True,
    )


async def _next(runtime: Runtime, key: str) -> int | None:
    claim = await runtime.db.write_unflushed(queue.claim, key)
    if isinstance(claim, Claim):
        return await run_leased(runtime, claim, _attempt, queue.record_crash, queue.renew)
    return claim


async def _attempt(runtime: Runtime, claim: Claim) -> int | None:
    db, path = runtime.db, path_of(runtime.settings, claim.job.account_id, claim.media_id)
    # Measured while it is converted: a sender may state any length.
    speech = await speech_of(path, claim.config.options.max_seconds)
    if isinstance(speech, str):
        await db.write_unflushed(queue.record_unusable, claim, speech)
    elif await db.write_unflushed(queue.charge, claim, speech.seconds):
        try:
            transcript = await transcribe(runtime, claim.config, speech.mp3)
        except ModelFailure as failure:
            return await db.write_unflushed(queue.record_failure, claim, failure)
        await db.write(queue.record_success, claim, transcript)
    return None
