"""One attempt at a task."""

from gateway.chatwoot import queue
from gateway.chatwoot.failures import Outage, Refused
from gateway.chatwoot.links import load_link
from gateway.chatwoot.to_chatwoot import ToChatwoot
from gateway.chatwoot.to_whatsapp import ToWhatsApp
from gateway.core.jobs.outcomes import Decision, Done, Outcome, Retry
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record


async def attempt(runtime: Runtime, task: Record) -> Outcome | Decision:
    if not (link := await runtime.db.read(load_link, task.account_id)):
        return Done()
    direction = ToChatwoot if task.direction == queue.TO_CHATWOOT else ToWhatsApp
    try:
        return await direction(runtime, link, task).run()
    except Outage as error:
        return Retry(str(error), error.wait, is_outage=True)
    except Refused as error:
        return Retry(str(error))
