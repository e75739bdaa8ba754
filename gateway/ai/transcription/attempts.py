"""One attempt at a recording's transcript."""

from functools import partial

from gateway.ai.failures import ModelFailure
from gateway.ai.transcription import queue
from gateway.ai.transcription.endpoint import transcribe
from gateway.ai.transcription.queue import Recording
from gateway.core.jobs.outcomes import Decision, GiveUp, Outcome
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.core.media.inspection import speech_of
from gateway.core.runtime import Runtime


async def attempt(runtime: Runtime, recording: Recording) -> Outcome | Decision:
    key = FileKey(recording.item.account_id, recording.media_id)
    async with files_of(runtime.db).on_disk(key) as path:
        # Measured while it is converted: a sender may state any length.
        speech = await speech_of(path, recording.config.options.max_seconds)
    if isinstance(speech, str):
        return partial(queue.record_unusable, speech)
    if not await runtime.db.write_unflushed(queue.charge, recording.item, speech.seconds):
        return GiveUp(queue.OVER_BUDGET)
    try:
        return partial(
            queue.record_success, await transcribe(runtime, recording.config, speech.mp3)
        )
    except ModelFailure as failure:
        return partial(queue.record_failure, failure)
