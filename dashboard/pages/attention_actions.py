"""The items that a problem is about, and the buttons beside it."""

from litestar import get, post
from litestar.params import FromPath

from dashboard.request import Html, RequestContext, within_dashboard
from gateway.base.errors import NotFound
from gateway.core.alerts.problems import KINDS
from gateway.core.jobs import failed_items
from gateway.ops.problems.failures import dismiss_failures
from gateway.ops.problems.items import link_to, list_items
from gateway.ops.problems.sources import find_problems
from gateway.webhooks import recovery, service


@get("/problems/{kind:str}")
async def show_items(request: RequestContext, kind: FromPath[str]) -> Html:
    about, db = request.query("about"), request.runtime.db
    if kind not in KINDS or (items := KINDS[kind].items) is None:
        raise NotFound("list")
    found = [p for p in await db.read(find_problems) if (p.kind.name, p.about) == (kind, about)]
    return request.render(
        "problem.html",
        problem=found[0] if found else None,
        owner=await db.read(link_to, about),
        items=await db.read(list_items, items, about, request.paging()),
    )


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
