"""Finishes moving a long chat to its new id."""

from gateway import clock
from gateway.messages import moving
from gateway.runtime import Runtime
from gateway.upkeep.batches import gently
from workers.jobs import JobPool


def moving_messages(runtime: Runtime) -> JobPool:
    return JobPool(
        runtime, moving.ACTOR, due=moving.due, work=_move_some, at_once=1, keys_are_items=True
    )


async def _move_some(runtime: Runtime, key: str) -> int | None:
    return clock.steady() if await gently(runtime.db, moving.move_some, key) else None
