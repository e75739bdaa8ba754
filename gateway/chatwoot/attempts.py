"""One attempt at a task, and what becomes of a task that fails."""

import structlog

from gateway.chatwoot import queue
from gateway.chatwoot.failures import Outage, Refused
from gateway.chatwoot.links import load_link
from gateway.chatwoot.to_chatwoot import ToChatwoot
from gateway.chatwoot.to_whatsapp import ToWhatsApp, refuse
from gateway.core.jobs import failed_items
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record, Transaction

log = structlog.get_logger()

# Chatwoot also answers 422 for faults of its own, and may name a file before it has stored it.
_MOST_REFUSALS = 4


async def attempt(runtime: Runtime, task: Record) -> None:
    db = runtime.db
    if not (link := await db.read(load_link, task.account_id)):
        await db.write_unflushed(queue.finish, task)
        return
    direction = ToChatwoot if task.direction == queue.TO_CHATWOOT else ToWhatsApp
    try:
        await direction(runtime, link, task).run()
    except Outage as error:
        if str(error) != task.last_error:
            log.warning("chatwoot task waits", account_id=task.account_id, cause=str(error))
        await db.write_unflushed(queue.postpone, task, str(error), least=error.wait)
    except Refused as error:
        await db.write_unflushed(record_refusal, task, error)


def record_refusal(tx: Transaction, task: Record, error: Exception) -> None:
    """Also for a fault of the gateway's own. After a few, the chat goes on without the task."""
    foreseen = isinstance(error, Refused)
    cause = str(error) if foreseen else "The gateway failed. See its log for the cause."
    if task.refusals < _MOST_REFUSALS:
        queue.postpone(tx, task, cause, refused=True)
        return
    if task.direction == queue.TO_CHATWOOT or not foreseen:
        item = task.payload.get("message_id", task.id)
        failed_items.note(tx, queue.ACTOR, item, error, foreseen=foreseen)
    if task.direction == queue.TO_CHATWOOT:
        queue.finish(tx, task)
    else:
        refuse(tx, task, cause)
