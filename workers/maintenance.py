"""Jobs that nobody waits for: retention, alerts, media clean-up and the search index."""

from collections.abc import Awaitable, Callable, Iterable

from gateway.base import clock
from gateway.core.events import chat_index
from gateway.core.media import cleanup, store
from gateway.core.messages import search
from gateway.core.runtime import Runtime
from gateway.db.database import Database
from gateway.db.transaction import Transaction
from gateway.ops.neonize.age import report_client_age
from gateway.ops.outages import report_outages
from gateway.ops.retention import apply_retention
from workers.jobs import JobPool

# The job's public name, in the metrics and in `doctor`.
_ACTOR = "upkeep"
_RETENTION_EVERY = 10 * clock.MINUTE
_OUTAGES_AT_LEAST_EVERY = 30 * clock.SECOND
# Going through a large folder takes no commit.
_CLEANUP_SECONDS = 600
_INDEX_EVERY = 10 * clock.SECOND
# More new messages than this between two looks are a burst.
_QUIET_MESSAGES = 1000
# A search must index what is left, so a burst without end may not put it off for ever.
_LARGEST_BACKLOG, _LONGEST_UNINDEXED = 100_000, clock.MINUTE
_WORDS, _CHATS = "messages", "events"


class _Schedule:
    """Runs each of its named tasks at once, and then at the task's interval."""

    def __init__(self, **tasks: tuple[Callable[[Database], Awaitable[object]], int]) -> None:
        self._tasks, self._next_runs = tasks, dict.fromkeys(tasks, 0)

    def due(self, tx: Transaction) -> list[tuple[str, int]]:
        return list(self._next_runs.items())

    async def work(self, runtime: Runtime, name: str) -> None:
        task, interval = self._tasks[name]
        if self._next_runs[name] <= clock.steady():
            await task(runtime.db)
            self._next_runs[name] = clock.steady() + interval


def maintenance(runtime: Runtime) -> JobPool:
    outages_every = min(runtime.settings.alert_after // 10, _OUTAGES_AT_LEAST_EVERY)
    schedule = _Schedule(
        retention=(apply_retention, _RETENTION_EVERY),
        client_age=(report_client_age, clock.HOUR),
        outages=(report_outages, max(outages_every, clock.SECOND)),
    )
    return JobPool(runtime, _ACTOR, due=schedule.due, work=schedule.work, at_once=2)


def media_cleanup(runtime: Runtime) -> JobPool:
    schedule = _Schedule(orphans=(cleanup.sweep_orphans, clock.HOUR))

    def due(tx: Transaction) -> Iterable[tuple[str, int]]:
        yield from schedule.due(tx)
        if cleanup.has_removals(tx):
            yield store.REMOVALS, tx.steady

    async def work(runtime: Runtime, key: str) -> None:
        if key == store.REMOVALS:
            await cleanup.finish_removals(runtime.db)
        else:
            await schedule.work(runtime, key)

    return JobPool(
        runtime,
        store.CLEANUP_ACTOR,
        due=due,
        work=work,
        at_once=2,
        keys_are_items=True,
        patience=_CLEANUP_SECONDS,
    )


def search_index(runtime: Runtime) -> JobPool:
    """Keeps two indexes close behind the messages, without taking time from a burst of them."""
    next_look, newest_before = clock.steady() + _INDEX_EVERY, 0

    def due(tx: Transaction) -> Iterable[tuple[str, int]]:
        nonlocal next_look, newest_before
        if tx.steady < next_look:
            return []
        indexed, newest = search.progress(tx)
        is_quiet = newest - newest_before <= _QUIET_MESSAGES
        next_look, newest_before = tx.steady + _INDEX_EVERY, newest
        keys = [_WORDS] if newest - indexed > (0 if is_quiet else _LARGEST_BACKLOG) else []
        since = chat_index.waiting_since(tx)
        if since is not None and (is_quiet or tx.steady - since > _LONGEST_UNINDEXED):
            keys.append(_CHATS)
        return [(key, tx.steady) for key in keys]

    async def work(runtime: Runtime, key: str) -> None:
        await (search if key == _WORDS else chat_index).catch_up(runtime.db)

    return JobPool(runtime, search.ACTOR, due=due, work=work)
