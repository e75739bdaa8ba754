"""The messages that wait for a transcript. A row goes in the commit that gives its outcome."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import delete, update

from gateway.ai.failures import ModelFailure
from gateway.ai.transcription.config import Config, change_config, load_config, spend
from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.core.alerts.problems import look_for_problems
from gateway.core.events.log import NewEvent, emit
from gateway.core.jobs.outcomes import Done, GiveUp, Outcome, Retry, RetryPolicy, Wait
from gateway.core.jobs.work_queue import WorkQueue
from gateway.core.media.store import load_media
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import media_of, message_view
from gateway.core.messages.search import reindex
from gateway.db.tables.messages import messages
from gateway.db.tables.transcription import failed_transcriptions, transcriptions
from gateway.db.transaction import KEYS, Record, Transaction

OVER_BUDGET = "It would exceed today's budget. Raise daily_minutes_budget."
_WAITS = tuple(seconds * clock.SECOND for seconds in (1, 3, 10, 30, 120, 600, 1800, 3600))
_FIRST_LOOK_AT_FILE = 200


class Recording(NamedTuple):
    item: Record
    config: Config
    media_id: str


class _Transcriptions(WorkQueue):
    name, table, retries = "transcribe", transcriptions, RetryPolicy(_WAITS, len(_WAITS))

    def prepare(self, tx: Transaction, item: Record) -> Outcome | Recording:
        config = load_config(tx, item.account_id)
        message = load_message(tx, item.account_id, item.id)
        attached = media_of(message._asdict()) if message else None
        file = load_media(tx, attached.id) if attached else None
        if not (file and config.options.enabled):
            return _save(tx, item, transcript_error="Transcription was switched off.")
        if file.state == "pending" and file.due_at is not None:
            age = tx.steady - moment_of(item.id)
            return Wait(min(max(age // 4, _FIRST_LOOK_AT_FILE), clock.MINUTE))
        if file.state != "stored":
            cause = "The file could not be downloaded, or is no longer kept."
            return _save(tx, item, transcript_error=cause)
        if not config.has_room_for(1 - item.seconds_charged):
            return GiveUp(OVER_BUDGET)
        return Recording(item, config, file.id)

    def give_up(self, tx: Transaction, item: Record, cause: str) -> None:
        record_unusable(cause, tx, item)


TRANSCRIPTIONS = _Transcriptions()


def add(tx: Transaction, account_id: str, message_ids: Sequence[str]) -> None:
    """A message whose content came again starts afresh."""
    tx.change_among(delete(transcriptions).where(transcriptions.c.id.in_(KEYS)), message_ids)
    new = {"account_id": account_id, "seconds_charged": 0}
    TRANSCRIPTIONS.add(tx, [new | {"id": each} for each in dict.fromkeys(message_ids)])


def charge(tx: Transaction, item: Record, seconds: int) -> bool:
    """Before the call, so that calls at once cannot pass the budget. Returns whether to call."""
    if not (held := TRANSCRIPTIONS.held(tx, item)):
        return False
    more = seconds - held.seconds_charged
    if has_room := load_config(tx, item.account_id).has_room_for(more):
        spend(tx, item.account_id, more)
        TRANSCRIPTIONS.change(tx, item, seconds_charged=seconds)
    return has_room


def record_success(transcript: str, tx: Transaction, item: Record) -> Done:
    change_config(tx, item.account_id, last_error=None)
    return _save(tx, item, transcript=transcript)


def record_failure(failure: ModelFailure, tx: Transaction, item: Record) -> Retry | GiveUp:
    spend(tx, item.account_id, -item.seconds_charged)
    TRANSCRIPTIONS.change(tx, item, seconds_charged=0)
    change_config(tx, item.account_id, last_error=failure.in_full())
    asked_for = min(round((failure.wait_seconds or 0) * clock.SECOND), _WAITS[-1])
    return Retry(str(failure), asked_for) if failure.passing else GiveUp(str(failure))


def record_unusable(cause: str, tx: Transaction, item: Record) -> Done:
    failure = {"id": item.id, "account_id": item.account_id, "cause": cause}
    tx.upsert(failed_transcriptions, [failure])
    look_for_problems(tx)
    return _save(tx, item, transcript_error=cause)


def _save(tx: Transaction, item: Record, **outcome: str) -> Done:
    """A message that was deleted meanwhile stays empty."""
    message = load_message(tx, item.account_id, item.id)
    if message and not message.deleted_at:
        row = message._asdict() | {"extras": (message.extras or {}) | outcome}
        tx.execute(update(messages).filter_by(id=item.id).values(extras=row["extras"]))
        if "transcript" in outcome:
            reindex(tx, row)
            data = message_view(tx, row)
            emit(tx, [NewEvent("message.transcribed", item.account_id, data, message.chat_id)])
    return Done()
