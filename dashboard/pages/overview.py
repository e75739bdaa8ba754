from typing import Any

from litestar import get

from dashboard import charts
from dashboard.request import Html, RequestContext
from dashboard.workspace import read_workspace
from gateway.core.stats.activity import Span, has_ever_delivered, read_activity
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.ops.problems.items import path_of
from gateway.ops.problems.sources import find_problems
from gateway.ops.queues import backlogs


@get("/")
async def overview(request: RequestContext) -> Html:
    period = request.query("period") if request.query("period") in charts.PERIODS else "24h"
    times = request.times
    found = await request.read(_read, charts.PERIODS[period].span(times))
    if not any(found["workspace"]) and not found["has_delivered"]:
        return request.redirect("/start")
    return request.render(
        "overview.html",
        **found,
        period=period,
        periods=charts.PERIODS,
        message_chart=charts.message_chart(found["activity"], times),
        attempt_chart=charts.attempt_chart(found["activity"], times),
        latency_chart=charts.latency_chart(found["activity"], times),
    )


def _read(tx: Transaction, caller: Caller, span: Span) -> dict[str, Any]:
    workspace, waiting = read_workspace(tx, caller), backlogs(tx)
    return {
        "workspace": workspace,
        "backlog": sorted(
            ((waiting[each.id], each) for each in workspace.webhooks.values()),
            key=lambda pair: (-pair[0].length, not pair[1].failing_since),
        ),
        "problems": [(each, path_of(tx, each)) for each in find_problems(tx)],
        "activity": read_activity(tx, span),
        "has_delivered": has_ever_delivered(tx),
    }
