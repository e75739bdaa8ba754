"""Finishes moving a long chat to its new id."""

from contextlib import suppress

from gateway import clock
from gateway.errors import Unavailable
from gateway.messages import moving
from gateway.runtime import Runtime
from gateway.upkeep.batches import gently
from workers.duty import JobPool


def moving_messages(runtime: Runtime) -> JobPool:
    return JobPool(runtime, moving.ACTOR, due=moving.due, work=_move_some, at_once=1)


async def _move_some(runtime: Runtime, key: str) -> int | None:
    with suppress(Unavailable):
        if await gently(runtime.db, moving.move_some, key):
            return clock.steady()
    return None
