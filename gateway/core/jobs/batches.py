"""Removes rows a few at a time, so that other writers never wait long."""

import asyncio
import time
from typing import ParamSpec, TypeVar

from gateway.db.database import Database, Work

P = ParamSpec("P")
T = TypeVar("T")

ROWS_AT_ONCE = 200


async def write_throttled(
    db: Database, work: Work[P, T], /, *args: P.args, **kwargs: P.kwargs
) -> T:
    """One transaction, then a rest as long as it took. All such writes of a process take turns."""
    async with db.throttled_turn:
        began = time.monotonic()
        result = await db.write_unflushed(work, *args, **kwargs)
        await asyncio.sleep(time.monotonic() - began)
    return result
