"""Long work on webhooks, in batches with room between them for other writers."""

from collections.abc import Awaitable, Callable

from gateway.base import clock
from gateway.core.jobs.batches import write_throttled
from gateway.core.messages import chat_merges
from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction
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


def moving_messages(runtime: Runtime) -> JobPool:
    return JobPool(
        runtime,
        chat_merges.ACTOR,
        due=chat_merges.due,
        work=_move_some,
        at_once=1,
        keys_are_items=True,
    )


async def _move_some(runtime: Runtime, key: str) -> int | None:
    return clock.steady() if await write_throttled(runtime.db, chat_merges.move_some, key) else None
