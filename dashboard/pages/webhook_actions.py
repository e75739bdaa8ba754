"""One webhook at work: how it is doing, test events, its secret, and recovery."""

from litestar import get, post
from litestar.params import FromPath

from dashboard import charts
from dashboard.forms import Form
from dashboard.pages.webhooks import ONE
from dashboard.request import Html, RequestContext, address
from dashboard.workspace import read_workspace
from gateway.base import clock
from gateway.base.inputs import convert
from gateway.core.stats.activity import read_activity
from gateway.db.pages import PageRequest
from gateway.ops.queues import backlogs
from gateway.webhooks import recovery, replay, service
from gateway.webhooks.delivery_log import DeliveryFilter, list_deliveries
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.queries import get_webhook
from gateway.webhooks.schemas import Rotation

_RECENT = PageRequest(limit=10)


@get(ONE)
async def show_webhook(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    webhook = await request.read(get_webhook, None, webhook_id)
    db, times, tests = request.runtime.db, request.times, []
    if event_id := request.query("test"):
        of_test = DeliveryFilter(webhook_id=webhook_id, event_id=event_id)
        tests = (await request.read(list_deliveries, of_test, _RECENT)).data
    activity = await db.read(read_activity, charts.PERIODS["24h"].span(times), webhook_id)
    recent = await request.read(list_deliveries, DeliveryFilter(webhook_id=webhook_id), _RECENT)
    subscribed = FORMATS[webhook.format].patterns.matching(webhook.events)
    return request.render(
        "webhooks/show.html",
        webhook=webhook,
        workspace=await request.read(read_workspace),
        event_names=[name for name in FORMATS[webhook.format].catalogue if name in subscribed],
        test=tests[0] if tests else None,
        total=activity.total,
        waiting=(await db.read(backlogs))[webhook_id],
        attempt_chart=charts.attempt_chart(activity, times),
        deliveries=recent.data,
    )


@post(ONE + "/test")
async def send_test(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    name = (await request.submitted()).text("event_type") or None
    test = await request.write(replay.send_test, None, webhook_id, name)
    return request.redirect(address(f"/webhooks/{webhook_id}", test=test.event_id))


@get(ONE + "/signing")
async def show_signing(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    webhook = await request.read(get_webhook, None, webhook_id)
    return request.render("webhooks/signing.html", webhook=webhook)


@post(ONE + "/rotate")
async def rotate_secret(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    overlap = (await request.submitted()).number("overlap_seconds")
    rotation = convert({"overlap_seconds": overlap}, Rotation)
    webhook = await request.write(service.rotate_secret, None, webhook_id, rotation)
    return request.redirect(f"/webhooks/{webhook_id}/signing", secret=webhook.secret)


@get(ONE + "/recover")
async def show_recovery(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    webhook, times = await request.read(get_webhook, None, webhook_id), request.times
    since = request.query("since") or times.for_input(
        min(filter(None, (webhook.undelivered_since, webhook.failing_since)), default=None)
        or times.now - clock.DAY
    )
    return await _recovery_page(request, webhook_id, Form({"since": since}))


@post(ONE + "/recover")
async def recover(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    form, times = await request.submitted(), request.times
    with form.catching():
        span = recovery.Span(
            since=times.from_input(form.text("since"), "since"),
            until=times.from_input(form.text("until"), "until") if form.text("until") else None,
        )
        await request.write(recovery.start_recovery, None, webhook_id, span)
        return request.redirect(request.here, "The missed events are being resent.")
    return await _recovery_page(request, webhook_id, form)


async def _recovery_page(request: RequestContext, webhook_id: str, form: Form) -> Html:
    return request.render(
        "webhooks/recover.html",
        webhook=await request.read(get_webhook, None, webhook_id),
        form=form,
        recoveries=(await request.read(recovery.list_recoveries, None, webhook_id, _RECENT)).data,
        retention_days=request.runtime.settings.retention_days,
    )
