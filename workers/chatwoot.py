"""Works through the queues between WhatsApp and Chatwoot."""

from gateway.chatwoot import queue
from gateway.core.runtime import Runtime
from workers.jobs import JobPool, run_leased


def chatwoot_tasks(runtime: Runtime) -> JobPool:
    return JobPool(runtime, queue.ACTOR, due=queue.due, work=_next, at_once=16, per_owner=4)


async def _next(runtime: Runtime, key: str) -> int | None:
    # Only a gateway that uses Chatwoot loads the rest.
    from gateway.chatwoot.attempts import attempt, record_refusal

    db, chat = runtime.db, queue.Queue.parse(key)
    # A write waits for the commit that this job may have overtaken. It is flushed, so that after
    # a power cut the next try knows that it is not the first.
    if task := await db.write(queue.claim, chat):
        await run_leased(runtime, task, attempt, record_refusal, queue.LEASES.renew)
    return await db.read(queue.next_due, chat)
