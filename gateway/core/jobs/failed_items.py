"""One bad item costs that item: it is set aside, counted and shown, and the rest go on."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import structlog
from sqlalchemy import delete, func, select

from gateway.core.access.audit import audit
from gateway.db.tables.jobs import set_aside
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

log = structlog.get_logger()

T = TypeVar("T")


def try_step(tx: Transaction, step: Callable[[], object]) -> Exception | None:
    """If `step` raises, undoes it and gives the error. An outage of the database is raised."""
    try:
        with tx.savepoint():
            step()
    except Exception as error:
        if tx.is_outage(error):
            raise
        return error
    return None


def handle_each(
    tx: Transaction,
    job: str,
    items: Sequence[T],
    handle: Callable[[Sequence[T]], object],
    *,
    name: Callable[[T], str],
    instead: Callable[[T], object] = lambda item: None,
) -> list[T]:
    """Handles the items in order, halving a batch that fails. Gives those that were set aside.

    For such an item, `instead` does the least that takes it out of its queue. This costs two
    statements, so a busy path calls it only after a plain try has failed.
    """
    if not items or (error := try_step(tx, lambda: handle(items))) is None:
        return []
    if len(items) == 1:
        note(tx, job, name(items[0]), error)
        try_step(tx, lambda: instead(items[0]))
        return [items[0]]
    halves = items[: len(items) // 2], items[len(items) // 2 :]
    return [
        item
        for half in halves
        for item in handle_each(tx, job, half, handle, name=name, instead=instead)
    ]


def note(tx: Transaction, job: str, item: str, error: Exception | str) -> None:
    """An exception is logged with its traceback. A foreseen failure is given as its cause."""
    cause = {"cause": error} if isinstance(error, str) else {"exc_info": error}
    log.error("set aside", job=job, item=item, **cause)
    why = error if isinstance(error, str) else f"An internal error ({type(error).__name__})."
    times = tx.scalar(select(set_aside.c.times).filter_by(job=job, item=item)) or 0
    failure = {"error": why, "times": times + 1, "last_at": tx.now}
    tx.upsert(set_aside, [{"job": job, "item": item, **failure}])


def forget(tx: Transaction, job: str, item: str) -> None:
    """For an item that has succeeded after all."""
    tx.execute(delete(set_aside).filter_by(job=job, item=item))


def dismiss_all(tx: Transaction, caller: Caller) -> None:
    """One that fails again is listed again."""
    audit(tx, caller, "set_aside.dismissed", "all")
    tx.execute(delete(set_aside))


def count_by_job(tx: Transaction) -> dict[str, int]:
    counts = select(set_aside.c.job, func.count()).group_by(set_aside.c.job)
    return {row[0]: row[1] for row in tx.all(counts.order_by(set_aside.c.job))}
