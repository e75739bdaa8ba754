"""Lists, adds, changes and deletes webhooks."""

from litestar import get, post
from litestar.params import FromPath

from dashboard import charts, webhook_form
from dashboard.forms import Form
from dashboard.request import Html, RequestContext, address
from dashboard.workspace import read_accounts, read_workspace
from gateway.base.inputs import convert
from gateway.core.stats.activity import totals_by_subject
from gateway.ops.queues import backlogs
from gateway.webhooks import removal, service
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.queries import get_webhook
from gateway.webhooks.schemas import NewWebhook, Webhook, WebhookChanges

ONE = "/webhooks/{webhook_id:str}"


@get("/webhooks")
async def list_webhooks(request: RequestContext) -> Html:
    db = request.runtime.db
    return request.render(
        "webhooks/list.html",
        workspace=await request.read(read_workspace),
        totals=await db.read(totals_by_subject, charts.PERIODS["24h"].span(request.times)),
        waiting=await db.read(backlogs),
    )


@get("/webhooks/new")
async def new_webhook(request: RequestContext) -> Html:
    name = webhook_form.format_named(request.query("format"))
    return await _form_page(request, webhook_form.blank_form(name, request.query("account_id")))


@post("/webhooks/new")
async def create_webhook(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        new = convert(webhook_form.fields_of(form), NewWebhook)
        account_id = form.text("account_id") or None
        webhook = await service.create_webhook(request.runtime, request.caller, account_id, new)
        return request.redirect(f"/webhooks/{webhook.id}", secret=webhook.secret)
    return await _form_page(request, form)


@get(ONE + "/settings")
async def show_settings(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    webhook = await request.read(get_webhook, None, webhook_id)
    form = webhook_form.form_of(webhook)
    name = webhook_form.format_named(request.query("format") or webhook.format)
    if name != webhook.format:
        form.fill(format=name, events=["*"])
    return await _form_page(request, form, webhook)


@post(ONE + "/settings")
async def save_settings(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching():
        changes = convert(webhook_form.fields_of(form), WebhookChanges)
        await service.update_webhook(request.runtime, request.caller, None, webhook_id, changes)
        return request.redirect(request.here, "Settings saved.")
    return await _form_page(request, form, await request.read(get_webhook, None, webhook_id))


@post(ONE + "/pause")
async def pause(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    changes = WebhookChanges(is_active=False)
    await service.update_webhook(request.runtime, request.caller, None, webhook_id, changes)
    return request.redirect(f"/webhooks/{webhook_id}", "Paused.")


@post(ONE + "/resume")
async def resume(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    before = await request.read(get_webhook, None, webhook_id)
    changes = WebhookChanges(is_active=True)
    await service.update_webhook(request.runtime, request.caller, None, webhook_id, changes)
    # It was last changed when it was turned off, or later.
    failure_times = (before.undelivered_since, before.failing_since)
    off_since = min(filter(None, (*failure_times, before.last_delivery_at, before.updated_at)))
    recover = address(f"/webhooks/{webhook_id}/recover", since=request.times.for_input(off_since))
    return request.redirect(recover, "The webhook is on. You can now resend the missed events.")


@post(ONE + "/delete")
async def delete_webhook(request: RequestContext, webhook_id: FromPath[str]) -> Html:
    await request.write(removal.delete_webhook, None, webhook_id)
    return request.redirect("/webhooks", "Webhook deleted.")


async def _form_page(request: RequestContext, form: Form, webhook: Webhook | None = None) -> Html:
    chosen = FORMATS[webhook_form.format_named(form.text("format"))]
    families = webhook_form.event_families(chosen)
    return request.render(
        "webhooks/settings.html" if webhook else "webhooks/new.html",
        form=form,
        webhook=webhook,
        accounts=await request.read(read_accounts),
        families=families,
        # Such as `ai.reply.*`, set through the API. Saving must not drop them.
        other_patterns=[
            pattern
            for pattern in form.many("events")
            if pattern not in ("*", *families, *chosen.catalogue)
        ],
    )
