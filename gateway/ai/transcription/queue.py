"""The messages that wait for a transcript. A row goes in the commit that gives its outcome."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, select, update

from gateway.ai.failures import ModelFailure
from gateway.ai.transcription.config import Config, change_config, load_config, spend, today
from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.core.accounts.queries import load_account
from gateway.core.alerts.queue import alert_admins
from gateway.core.events.log import NewEvent, emit
from gateway.core.jobs import failed_items
from gateway.core.jobs.leases import Leases
from gateway.core.media.store import load_media
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import media_of, message_view
from gateway.core.messages.search import reindex
from gateway.core.receiving.notices import first_time
from gateway.db.tables.messages import messages
from gateway.db.tables.transcription import failed_transcriptions, transcriptions
from gateway.db.transaction import Record, Transaction

ACTOR = "transcribe"

_LEASES = Leases(transcriptions, 10 * clock.SECOND)
_RETRY_WAITS = [seconds * clock.SECOND for seconds in (1, 3, 10, 30, 120, 600, 1800, 3600)]
_LONGEST_WAIT = _RETRY_WAITS[-1]
_FIRST_LOOK_AT_FILE = 200
_OVER_BUDGET = "It would exceed today's budget. Raise daily_minutes_budget."
_PLACE = func.row_number().over(
    partition_by=transcriptions.c.account_id, order_by=transcriptions.c.due_at
)
_DUE = (
    select(*transcriptions.c["account_id", "id", "due_at"], _PLACE.label("place"))
    .where(transcriptions.c.due_at <= bindparam("until"))
    .subquery()
)
# Of each account, so that one's backlog hides no other's.
_SOONEST = select(_DUE).where(_DUE.c.place <= 100).order_by(_DUE.c.due_at)


class Claim(NamedTuple):
    job: Record
    config: Config
    media_id: str


def add(tx: Transaction, account_id: str, message_ids: Sequence[str]) -> None:
    new = {"account_id": account_id, "due_at": tx.steady, "attempts": 0, "seconds_charged": 0}
    tx.upsert(transcriptions, [new | {"id": each} for each in message_ids])
    for each in message_ids:
        tx.wake(ACTOR, f"{account_id}/{each}")


def due(tx: Transaction) -> Iterable[tuple[str, int]]:
    soonest = tx.all(_SOONEST, {"until": tx.steady + 2 * clock.SECOND})
    return [(f"{row.account_id}/{row.id}", row.due_at) for row in soonest]


def claim(tx: Transaction, key: str) -> Claim | int | None:
    """A claim if the endpoint should be called now; else the time of the next look, if any."""
    if not (job := _LEASES.claim(tx, {"id": key.rpartition("/")[2]})):
        return None
    config, message = load_config(tx, job.account_id), load_message(tx, job.account_id, job.id)
    attached = media_of(message._asdict()) if message else None
    file = load_media(tx, attached.id) if attached else None
    if not (file and config.options.enabled):
        _end(tx, job, transcript_error="Transcription was switched off.")
    elif file.state == "pending" and file.due_at is not None:
        age = tx.steady - moment_of(job.id)
        return _postpone(tx, job, min(max(age // 4, _FIRST_LOOK_AT_FILE), clock.MINUTE))
    elif file.state != "stored":
        _end(tx, job, transcript_error="The file could not be downloaded, or is no longer kept.")
    elif job.attempts > len(_RETRY_WAITS):
        _fail(tx, job, "No worker could finish it.")
    elif not config.has_room_for(1 - job.seconds_charged):
        _give_up(tx, job, _OVER_BUDGET)
    else:
        return Claim(_change(tx, job, attempts=job.attempts + 1), config, file.id)
    return None


def renew(tx: Transaction, claim: Claim) -> None:
    _LEASES.renew(tx, claim.job)


def charge(tx: Transaction, claim: Claim, seconds: int) -> bool:
    """Before the call, so that calls at once cannot pass the budget. Returns whether to call."""
    if not (job := _LEASES.held(tx, claim.job)):
        return False
    more = seconds - job.seconds_charged
    if not load_config(tx, job.account_id).has_room_for(more):
        _give_up(tx, job, _OVER_BUDGET)
        return False
    spend(tx, job.account_id, more)
    _change(tx, job, seconds_charged=seconds)
    return True


def record_success(tx: Transaction, claim: Claim, transcript: str) -> None:
    if job := _LEASES.held(tx, claim.job):
        change_config(tx, job.account_id, last_error=None)
        _end(tx, job, transcript=transcript)


def record_unusable(tx: Transaction, claim: Claim, cause: str) -> None:
    if job := _LEASES.held(tx, claim.job):
        _fail(tx, job, cause)


def record_failure(tx: Transaction, claim: Claim, failure: ModelFailure) -> int | None:
    """Returns the time of the next try."""
    if not (job := _LEASES.held(tx, claim.job)):
        return None
    spend(tx, job.account_id, -job.seconds_charged)
    change_config(tx, job.account_id, last_error=failure.in_full())
    if failure.passing and job.attempts <= len(_RETRY_WAITS):
        asked_for = min(round((failure.wait_seconds or 0) * clock.SECOND), _LONGEST_WAIT)
        return _postpone(tx, job, max(_RETRY_WAITS[job.attempts - 1], asked_for), seconds_charged=0)
    _give_up(tx, job, str(failure))
    return None


def record_crash(tx: Transaction, claim: Claim, error: Exception) -> int | None:
    """For a fault of the gateway's own. It is tried again like any other."""
    failed_items.note(tx, ACTOR, claim.job.id, error)
    failure = ModelFailure("The gateway failed. See its log for the cause.", passing=True)
    return record_failure(tx, claim, failure)


def _change(tx: Transaction, job: Record, **values: object) -> Record:
    this = update(transcriptions).filter_by(id=job.id)
    return tx.all(this.values(values).returning(transcriptions))[0]


def _postpone(tx: Transaction, job: Record, wait: int, **values: object) -> int:
    _change(tx, job, due_at=tx.steady + wait, lease_token=None, **values)
    return tx.steady + wait


def _fail(tx: Transaction, job: Record, cause: str) -> None:
    """It shows in the overview and in `doctor`."""
    _end(tx, job, transcript_error=cause)
    tx.upsert(failed_transcriptions, [{"id": job.id, "account_id": job.account_id, "cause": cause}])


def _give_up(tx: Transaction, job: Record, cause: str) -> None:
    """Also mails the admins, once a day for each cause."""
    _fail(tx, job, cause)
    account = load_account(tx, job.account_id)
    if account and first_time(tx, account.id, "transcription", cause, today(tx)):
        text = f"{cause}\n\nNo more emails are sent about this today."
        alert_admins(tx, f'A voice note to "{account.name}" was not transcribed', text)


def _end(tx: Transaction, job: Record, **outcome: str) -> None:
    """A message that was deleted meanwhile stays empty."""
    tx.execute(delete(transcriptions).filter_by(id=job.id))
    message = load_message(tx, job.account_id, job.id)
    if not message or message.deleted_at or not load_account(tx, job.account_id):
        return
    row = message._asdict() | {"extras": (message.extras or {}) | outcome}
    tx.execute(update(messages).filter_by(id=job.id).values(extras=row["extras"]))
    if "transcript" in outcome:
        failed_items.forget(tx, ACTOR, job.id)
        reindex(tx, row)
        data = message_view(tx, row)
        emit(tx, [NewEvent("message.transcribed", job.account_id, data, message.chat_id)])
