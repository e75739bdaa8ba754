"""The job of a work queue: it leases one item, calls the handler, and records the outcome."""

import asyncio
import functools
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from gateway.base.errors import BucketFault, Unavailable
from gateway.core.jobs.leases import RENEW_SECONDS
from gateway.core.jobs.outcomes import Decision, Done, Outcome, Retry
from gateway.core.jobs.work_queue import Claim, WorkQueue
from gateway.core.runtime import Runtime
from workers.jobs import job

Handler = Callable[[Runtime, Any], Coroutine[Any, Any, Outcome | Decision]]


def queue_job(
    queue: WorkQueue, *, per_key: int = 1, at_once: int = 1, cancels: bool = False
) -> Callable[[Handler], Callable[[str], None]]:
    """Makes `handler(runtime, item)` the function of the queue's actor.

    With `cancels`, a handler is cancelled when its item has ended or its lease has passed on.
    """

    def decorate(handler: Handler) -> Callable[[str], None]:
        assert handler.__name__ == queue.name

        @functools.wraps(handler)
        async def work(runtime: Runtime, key: str) -> int | None:
            db = runtime.db
            # Flushed, so that after a power cut the next try knows that it is not the first.
            if not (claim := await db.write(queue.claim, key)):
                return None
            try:
                await db.write(queue.settle, claim.item, await attempt(runtime, claim))
            except Unavailable:
                raise  # Nothing can be recorded. The lease ends, and the item is due again.
            except Exception as error:
                await db.write(queue.crashed, claim.item, error)
            return await db.read(queue.next_due, key)

        async def attempt(runtime: Runtime, claim: Claim) -> Outcome | Decision:
            call = asyncio.create_task(handler(runtime, claim.work))
            try:
                while not (await asyncio.wait([call], timeout=RENEW_SECONDS))[0]:
                    with suppress(Unavailable):
                        is_held = await runtime.db.write_unflushed(queue.renew, claim.item)
                        if cancels and not is_held:
                            return Done()
                return call.result()
            except BucketFault as fault:
                return Retry(fault.message, is_outage=True)
            finally:
                call.cancel()
                await asyncio.wait([call])

        return job(queue.due, per_key=per_key, at_once=at_once)(work)

    return decorate
