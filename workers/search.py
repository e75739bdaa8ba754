"""Keeps the search index close behind the messages, without taking time from a burst of them."""

from collections.abc import Iterable

from gateway.base import clock
from gateway.core.messages import search
from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction
from workers.jobs import JobKind, JobPool

_LOOK_EVERY = 10 * clock.SECOND
# More new messages than this between two looks are a burst.
_QUIET_MESSAGES = 1000
# A search must index what is left, so a burst without end may not put it off for ever.
_LARGEST_BACKLOG = 100_000


def indexing(runtime: Runtime) -> JobKind:
    next_look, newest_before = clock.steady() + _LOOK_EVERY, 0

    def due(tx: Transaction) -> Iterable[tuple[str, int]]:
        nonlocal next_look, newest_before
        if tx.steady < next_look:
            return []
        indexed, newest = search.progress(tx)
        is_quiet = newest - newest_before <= _QUIET_MESSAGES
        next_look, newest_before = tx.steady + _LOOK_EVERY, newest
        is_due = newest - indexed > (0 if is_quiet else _LARGEST_BACKLOG)
        return [("messages", tx.steady)] if is_due else []

    return JobPool(runtime, search.ACTOR, due=due, work=_catch_up, at_once=1)


async def _catch_up(runtime: Runtime, key: str) -> None:
    await search.catch_up(runtime.db)
