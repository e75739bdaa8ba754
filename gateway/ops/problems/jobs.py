"""Workers, jobs and work queues that do not get their work done."""

from collections.abc import Iterator

from sqlalchemy import literal, select

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.base.words import plural
from gateway.core.alerts.problems import Kind, Problem
from gateway.core.jobs.failed_items import count_by_job
from gateway.core.jobs.progress import stalled_jobs
from gateway.core.jobs.work_queue import WorkQueue
from gateway.db.nodes import count_living
from gateway.db.tables.columns import Id
from gateway.db.tables.jobs import set_aside
from gateway.db.transaction import Transaction
from gateway.ops.problems.items import summarise
from gateway.ops.queues import WORK_QUEUES

# Only a worker sends emails.
_NO_WORKER = Kind("no_worker", "Workers", "problem", "never")
_STALLED = Kind("job_stalled", "Jobs", "problem")
_ITEMS = select(*set_aside.c["item", "job", "error"])
_SET_ASIDE = Kind("set_aside", "Jobs", "warning", items=_ITEMS)
_ITEM_NAMES = {
    "ai_reply": "AI answer",
    "chatwoot": "Chatwoot message",
    "download_media": "download",
    "email": "email",
    "transcribe": "transcription",
}
# For the queues whose failure needs an admin: `doctor`'s topic, and the fix.
_ADVICE = {
    "chatwoot": ("Chatwoot", "Nothing is lost. Save the account's link to try again at once."),
    "email": ("Email", f"To try GATEWAY_SMTP_URL, run `{COMMAND} doctor --email ADDRESS`."),
}


def job_problems(tx: Transaction) -> Iterator[Problem]:
    if count_living(tx, "serve") and not count_living(tx, "worker"):
        fix = f"Run `{COMMAND} worker`, or set GATEWAY_WORKERS to 1; the log shows if one crashes."
        yield Problem("", "", _NO_WORKER, "No worker is running, so nothing is delivered", fix)
    for job in stalled_jobs(tx):
        fix = "It is restarted again and again; the log says why it fails."
        yield Problem(job, "", _STALLED, f"The job {job} has work and makes no progress", fix)
    for job, count in count_by_job(tx).items():
        its = select(set_aside).filter_by(job=job).order_by(set_aside.c.last_at.desc())
        last = tx.all(its.limit(1))[0]
        summary = f"The job {job} set {plural(count, 'item')} aside"
        cause = f"The latest is {last.item}, at {clock.iso(last.last_at)}: {last.error}"
        fix = f'Look for "set aside" in the log. Dismiss all with `{COMMAND} doctor --dismiss`.'
        yield Problem(job, "", _SET_ASIDE, summary, fix, cause, dismiss="/set-aside/dismiss")


def _of_queue(queue: WorkQueue) -> tuple[Kind, str, str, str]:
    """What `summarise` needs."""
    name, columns = queue.name, queue.table.c
    about = columns.get("account_id", literal("", Id).label("about"))
    items = queue.failing.with_only_columns(columns.id, about, columns.last_error)
    topic, fix = _ADVICE.get(name, ("Jobs", "The gateway tries again by itself."))
    kind = Kind(f"{name}_failing", topic, "problem" if name in _ADVICE else "warning", items=items)
    item = _ITEM_NAMES.get(name, f"{name} job")
    return kind, f"{item} that is failing", f"{item}s that are failing", fix


_QUEUES = [_of_queue(queue) for queue in WORK_QUEUES]


def failing_queues(tx: Transaction) -> Iterator[Problem]:
    for each in _QUEUES:
        yield from summarise(tx, *each)
