from contextlib import suppress

from litestar import get, post
from litestar.params import FromPath

from dashboard.request import Html, RequestContext
from dashboard.signed_request import signed_request
from dashboard.workspace import read_accounts, read_workspace
from gateway.base import clock
from gateway.base.errors import NotFound
from gateway.base.inputs import convert
from gateway.webhooks import delivery_log, replay
from gateway.webhooks.delivery_log import DeliveryFilter
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.queries import get_webhook

_FILTER_BY_ID_PREFIX = {"wh": "webhook_id", "acc": "account_id"}


@get("/deliveries")
async def list_deliveries(request: RequestContext) -> Html:
    wanted = {name: request.query(name) or None for name in DeliveryFilter.__struct_fields__}
    if searched := request.query("q").strip("\"',").lower():
        with suppress(NotFound):
            delivery = await request.read(delivery_log.find_delivery, searched)
            return request.redirect(f"/deliveries/{delivery.id}")
        wanted[_FILTER_BY_ID_PREFIX.get(searched.partition("_")[0], "event_id")] = searched
    where, workspace = convert(wanted, DeliveryFilter), await request.read(read_workspace)
    formats = {"gateway", *(webhook.format for webhook in workspace.webhooks.values())}
    return request.render(
        "deliveries/list.html",
        workspace=workspace,
        deliveries=await request.read(delivery_log.list_deliveries, where, request.paging()),
        is_filtered=where != DeliveryFilter(),
        event_names=[
            event for name in FORMATS if name in formats for event in FORMATS[name].catalogue
        ],
    )


@get("/deliveries/{delivery_id:str}")
async def show_delivery(request: RequestContext, delivery_id: FromPath[str]) -> Html:
    delivery, times = await request.read(delivery_log.get_delivery, delivery_id), request.times
    last = delivery.attempt_log[-1] if delivery.attempt_log else None
    # To the minute, so that the page does not differ at every refresh.
    now = times.now - times.now % clock.MINUTE
    return request.render(
        "deliveries/show.html",
        delivery=delivery,
        webhook=await request.read(get_webhook, None, delivery.webhook_id),
        account=(await request.read(read_accounts)).get(delivery.account_id or ""),
        sent=last and await request.read(signed_request, last.id, times.millis(last.started_at)),
        repeat=await request.read(signed_request, f"{delivery.id}_curl", now),
    )


@post("/deliveries/{delivery_id:str}/retry")
async def retry_delivery(request: RequestContext, delivery_id: FromPath[str]) -> Html:
    delivery = await request.write(replay.retry_delivery, delivery_id)
    return request.redirect(f"/deliveries/{delivery.id}", "Another attempt is queued.")
