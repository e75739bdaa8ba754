import re
from contextlib import suppress

from litestar import get, post
from litestar.params import FromPath

from dashboard.request import Html, RequestContext
from dashboard.signed_request import signed_request
from dashboard.workspace import read_accounts, read_workspace
from gateway.base import clock
from gateway.base.errors import Invalid, NotFound
from gateway.base.inputs import convert
from gateway.db.pages import Page
from gateway.webhooks import delivery_log, replay
from gateway.webhooks.delivery_log import Delivery, DeliveryFilter
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.queries import get_webhook

_FILTER_BY_ID_PREFIX = {
    "wh": "webhook_id",
    "acc": "account_id",
    "evt": "event_id",
    "dlv": "event_id",
}
_MINUTE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d")


@get("/deliveries")
async def list_deliveries(request: RequestContext) -> Html:
    wanted = {name: request.query(name) or None for name in DeliveryFilter.__struct_fields__}
    if searched := request.query("q").strip("\"',"):
        with suppress(NotFound):
            delivery = await request.read(delivery_log.find_delivery, searched.lower())
            return request.redirect(f"/deliveries/{delivery.id}")
        wanted |= _filter_for(searched)
    workspace, found, problem = await request.read(read_workspace), Page[Delivery]([], None), ""
    try:
        where = convert(wanted | _span(request), DeliveryFilter)
        found = await request.read(delivery_log.list_deliveries, where, request.paging())
    except Invalid as error:
        if error.details[0].field not in ("chat_id", "since", "until"):
            raise
        problem = error.details[0].message
    formats = {"gateway", *(webhook.format for webhook in workspace.webhooks.values())}
    return request.render(
        "deliveries/list.html",
        workspace=workspace,
        deliveries=found,
        problem=problem,
        is_filtered=any(wanted.values()),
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


def _filter_for(searched: str) -> dict[str, str]:
    if name := _FILTER_BY_ID_PREFIX.get(searched.lower().partition("_")[0]):
        return {name: searched.lower()}
    is_chat = "@" in searched or "wa.me/" in searched or not re.search("[A-Za-z]", searched)
    return {"chat_id" if is_chat else "message_id": searched}


def _span(request: RequestContext) -> dict[str, str]:
    """The form's fields are in the viewer's zone, and `until` counts to the end of its minute."""
    return {
        name: request.times.from_input(typed + seconds, name)
        for name, seconds in (("since", ""), ("until", ":59.999"))
        if _MINUTE.fullmatch(typed := request.query(name))
    }
