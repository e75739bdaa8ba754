"""The buttons beside what needs attention."""

from litestar import post
from litestar.params import FromPath

from dashboard.request import Html, RequestContext, within_dashboard
from gateway.core.jobs import failed_items
from gateway.ops.failures import dismiss_failures
from gateway.webhooks import recovery, service


@post("/webhooks/{webhook_id:str}/recover-undelivered")
async def recover_undelivered(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    await request.write(recovery.recover_undelivered, webhook_id)
    return _back(request, "The missed events are being resent.")


@post("/webhooks/{webhook_id:str}/dismiss-undelivered")
async def dismiss_undelivered(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    await request.write(service.dismiss_undelivered, None, webhook_id)
    return _back(request, "Dismissed.")


@post("/accounts/{account_id:str}/dismiss")
async def dismiss_of_account(request: RequestContext, account_id: FromPath[str]) -> Html:
    await dismiss_failures(request.runtime.db, request.caller, account_id, request.query("kind"))
    return _back(request, "Dismissed.")


@post("/set-aside/dismiss")
async def dismiss_set_aside(request: RequestContext) -> Html:
    await request.write(failed_items.dismiss_all)
    return _back(request, "Dismissed.")


def _back(request: RequestContext, message: str) -> Html:
    return request.redirect(within_dashboard(request.query("next")) or "/", message)
