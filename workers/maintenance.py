"""Tasks that run at intervals. Their next times are in SQL, so that workers take turns."""

from collections.abc import Awaitable, Callable

from sqlalchemy import delete, select

from gateway.base import clock
from gateway.base.settings import Settings
from gateway.core.messages import search
from gateway.db.database import Database
from gateway.db.facts import NEXT_RUN, write_fact
from gateway.db.tables.system import facts
from gateway.db.transaction import Transaction

_IS_A_TIME = facts.c.name.startswith(NEXT_RUN, autoescape=True)
_TIMES = select(facts).where(_IS_A_TIME)
# More new messages than this between two looks are a burst.
_QUIET_MESSAGES = 1000
# A search must index what is left, so a burst without end may not put it off for ever.
_LARGEST_BACKLOG = 100_000

Task = tuple[Callable[[Database], Awaitable[object]], int | Callable[[Settings], int]]


class Schedule:
    """By name, each task's function and the milliseconds between its runs."""

    def __init__(self, **tasks: Task) -> None:
        self._tasks = tasks

    def due(self, tx: Transaction) -> list[tuple[str, int]]:
        times = {row.name: int(row.value) for row in tx.all(_TIMES)}
        return [(name, times.get(NEXT_RUN + name, 0)) for name in self._tasks]

    async def run(self, db: Database, name: str) -> int:
        """Does nothing before the task's time. Returns its next time."""
        task, interval = self._tasks[name]
        if (due_at := dict(await db.read(self.due))[name]) <= clock.steady():
            await task(db)
            due_at = clock.steady() + (interval(db.settings) if callable(interval) else interval)
            await db.write_unflushed(write_fact, NEXT_RUN + name, str(due_at))
        return due_at


def make_all_due(tx: Transaction) -> None:
    """At a worker's start, so that changed settings take effect at once."""
    tx.execute(delete(facts).where(_IS_A_TIME))


class Indexer:
    """Indexes new messages for search, but not during a burst of them."""

    _newest_before = 0

    async def __call__(self, db: Database) -> None:
        indexed, newest = await db.read(search.progress)
        is_quiet, self._newest_before = newest - self._newest_before <= _QUIET_MESSAGES, newest
        if newest - indexed > (0 if is_quiet else _LARGEST_BACKLOG):
            await search.update_index(db)
