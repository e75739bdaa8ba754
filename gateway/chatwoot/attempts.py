"""One attempt at a task."""

from gateway.chatwoot import queue
from gateway.chatwoot.client import Client
from gateway.chatwoot.failures import ChatwootError, Outage, Refused
from gateway.chatwoot.links import load_link
from gateway.chatwoot.missed_deletions import search
from gateway.chatwoot.templates import offer_templates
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
        if task.kind == "templates":
            return await offer_templates(runtime, link)
        if task.kind == "search":
            return await search(Client(runtime, link), task)
        return await direction(runtime, link, task).run()
    except Outage as error:
        return Retry(str(error), error.wait, is_outage=True)
    except Refused as error:
        is_outage = error.status == 500 and not await _works(Client(runtime, link))
        return Retry(str(error), is_outage=is_outage)


async def _works(client: Client) -> bool:
    """Chatwoot answers 500 both when its database is down and when one request breaks it."""
    try:
        await client.inboxes()
    except ChatwootError:
        return False
    return True
