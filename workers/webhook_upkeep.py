"""Long work on webhooks, in batches with room between them for other writers."""

from collections.abc import Awaitable, Callable

from gateway import clock
from gateway.db.transaction import Transaction
from gateway.runtime import Runtime
from gateway.webhooks import catch_up, recovery, removal
from workers.jobs import JobPool

_PAUSE = 10


def recoveries(runtime: Runtime) -> JobPool:
    work = _in_batches(recovery.advance)
    return JobPool(
        runtime, recovery.ACTOR, due=recovery.due, work=work, at_once=1, keys_are_items=True
    )


def catching_up(runtime: Runtime) -> JobPool:
    work = _in_batches(catch_up.advance)
    return JobPool(
        runtime, catch_up.ACTOR, due=catch_up.due, work=work, at_once=1, keys_are_items=True
    )


def removals(runtime: Runtime) -> JobPool:
    work = _in_batches(removal.remove_some)
    return JobPool(
        runtime, removal.ACTOR, due=removal.due, work=work, at_once=1, keys_are_items=True
    )


def _in_batches(
    batch: Callable[[Transaction, str], bool],
) -> Callable[[Runtime, str], Awaitable[int | None]]:
    async def work(runtime: Runtime, key: str) -> int | None:
        has_more = await runtime.db.write_unflushed(batch, key)
        return clock.steady() + _PAUSE if has_more else None

    return work
