"""Every kind of job, as a Dramatiq actor. An actor's name is also its job's name in the metrics.

Code in a transaction asks for one with `tx.wake(name, key)`.
"""

import dramatiq

from gateway.ai import answering, pauses
from gateway.ai.queue import REPLIES, Question
from gateway.ai.transcription import attempts as transcribing
from gateway.ai.transcription.queue import TRANSCRIPTIONS, Recording
from gateway.base import clock
from gateway.broadcasts.queue import BROADCASTS
from gateway.chatwoot.queue import TASKS
from gateway.core.alerts.queue import EMAILS
from gateway.core.jobs.batches import write_throttled
from gateway.core.jobs.outcomes import Decision, Done, GiveUp, Outcome, Retry
from gateway.core.media import cleanup, fetching, store
from gateway.core.media.downloads import DOWNLOADS
from gateway.core.messages import chat_merges
from gateway.core.receiving import held_updates, intake
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record, Transaction
from gateway.ops.backup import daily
from gateway.ops.problems import emails
from gateway.ops.retention import apply_retention
from gateway.ops.stuck_queues import restart_stuck_queues
from gateway.webhooks import catch_up as catching_up
from gateway.webhooks import leases, recovery, removal
from workers import broker  # noqa: F401 - it must be Dramatiq's broker before an actor is declared
from workers.delivery import deliveries_of
from workers.jobs import job
from workers.maintenance import Indexer, Schedule
from workers.queue_jobs import queue_job

_UPKEEP = Schedule(
    stuck_queues=(restart_stuck_queues, 30 * clock.SECOND),
    retention=(apply_retention, 10 * clock.MINUTE),
    problems=(emails.mail_problems, emails.check_interval),
)
_ORPHANS = Schedule(orphans=(cleanup.sweep_orphans, clock.HOUR))
_INDEXES = Schedule(indexes=(Indexer(), 10 * clock.SECOND))


def _at_once_if(has_more: bool) -> int | None:
    return clock.steady() if has_more else None


@dramatiq.actor
@job(leases.due)
async def deliver(runtime: Runtime, webhook_id: str) -> None:
    """Hands the webhook to the loop that delivers in batches, which sends its retries' messages."""
    deliveries_of(runtime).wake(webhook_id)


@dramatiq.actor
@job(recovery.due, sets_aside=True)
async def recover(runtime: Runtime, recovery_id: str) -> int | None:
    return _at_once_if(await write_throttled(runtime.db, recovery.advance, recovery_id))


@dramatiq.actor
@job(catching_up.due, sets_aside=True)
async def catch_up(runtime: Runtime, webhook_id: str) -> int | None:
    await write_throttled(runtime.db, catching_up.advance, webhook_id)
    return await runtime.db.read(catching_up.next_due, webhook_id)


@dramatiq.actor
@job(removal.due, sets_aside=True)
async def remove_webhook(runtime: Runtime, webhook_id: str) -> int | None:
    return _at_once_if(await write_throttled(runtime.db, removal.remove_some, webhook_id))


@dramatiq.actor
@job(chat_merges.due, sets_aside=True)
async def move_messages(runtime: Runtime, key: str) -> int | None:
    return _at_once_if(await write_throttled(runtime.db, chat_merges.move_some, key))


@dramatiq.actor
@job(held_updates.due)
async def release_updates(runtime: Runtime, account_id: str) -> int | None:
    return await runtime.db.write(intake.release_held, account_id)


@dramatiq.actor
@job(lambda tx: ())  # If its message is lost, `upkeep` does the same a little later.
async def mail_problems(runtime: Runtime, _key: str) -> None:
    await emails.mail_problems(runtime.db)


@dramatiq.actor
@queue_job(EMAILS)
async def email(runtime: Runtime, item: Record) -> Outcome:
    from gateway.core.alerts.smtp import Email, NotSent, send_email

    try:
        message = Email(item.id, item.recipient, item.subject, item.text, item.created_at)
        await send_email(runtime.settings, message, seconds=20)
    except NotSent as error:
        return GiveUp(str(error)) if error.final else Retry(str(error))
    return Done()


@dramatiq.actor
@queue_job(DOWNLOADS, per_key=16, at_once=64)
async def download_media(runtime: Runtime, file: Record) -> Outcome | Decision:
    return await fetching.download(runtime, file)


@dramatiq.actor
@queue_job(TRANSCRIPTIONS, per_key=4, at_once=32)
async def transcribe(runtime: Runtime, recording: Recording) -> Outcome | Decision:
    return await transcribing.attempt(runtime, recording)


@dramatiq.actor
@queue_job(REPLIES, per_key=8, at_once=128, cancels=True)
async def ai_reply(runtime: Runtime, question: Question) -> Outcome:
    return await answering.answer(runtime, question)


@dramatiq.actor
@job(pauses.due)
async def ai_resume(runtime: Runtime, _key: str) -> int | None:
    return await runtime.db.write(pauses.resume_due)


@dramatiq.actor
@queue_job(TASKS, per_key=4, at_once=16)
async def chatwoot(runtime: Runtime, task: Record) -> Outcome | Decision:
    # Only a gateway that uses Chatwoot loads the rest.
    from gateway.chatwoot.attempts import attempt

    return await attempt(runtime, task)


@dramatiq.actor
@job(daily.due, patience=60)
async def back_up(runtime: Runtime, _key: str) -> int | None:
    return await daily.back_up_if_due(runtime.db)


@dramatiq.actor
@job(BROADCASTS.due)
async def broadcast(runtime: Runtime, account_id: str) -> int | None:
    """The claim does the whole step. The sender's flush puts it on disk before a message leaves."""
    await runtime.db.write_unflushed(BROADCASTS.claim, account_id)
    return await runtime.db.read(BROADCASTS.next_due, account_id)


def _media_due(tx: Transaction) -> list[tuple[str, int]]:
    return _ORPHANS.due(tx) + ([(store.REMOVALS, 0)] if cleanup.has_removals(tx) else [])


@dramatiq.actor
@job(_media_due, sets_aside=True, patience=600)  # Going through a large folder takes no commit.
async def tidy_media(runtime: Runtime, task: str) -> int | None:
    if task != store.REMOVALS:
        return await _ORPHANS.run(runtime.db, task)
    await cleanup.finish_removals(runtime.db)
    return None


@dramatiq.actor
@job(_INDEXES.due)
async def index_messages(runtime: Runtime, task: str) -> int:
    return await _INDEXES.run(runtime.db, task)


@dramatiq.actor
@job(_UPKEEP.due)
async def upkeep(runtime: Runtime, task: str) -> int:
    return await _UPKEEP.run(runtime.db, task)
