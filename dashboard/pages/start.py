"""The first run: an account, a webhook, a message, and its delivery, on one page."""

from litestar import get, post
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.pages.accounts import add_account, pairing_code
from dashboard.request import Html, RequestContext
from dashboard.workspace import read_workspace
from gateway.base.inputs import convert
from gateway.core.sandbox.schemas import IncomingMessage
from gateway.core.sandbox.simulation import Simulation
from gateway.db.pages import PageRequest
from gateway.webhooks.delivery_log import DeliveryFilter, list_deliveries
from gateway.webhooks.schemas import NewWebhook
from gateway.webhooks.service import create_webhook

_FIRST_NAMES = {"sandbox": "Sandbox", "linked": "My WhatsApp"}


@get("/start")
async def start(request: RequestContext) -> Html:
    return await _page(request, Form())


@post("/start/account")
async def start_with_account(request: RequestContext) -> Html:
    provider = (await request.submitted()).text("provider")
    await add_account(request, {"provider": provider, "name": _FIRST_NAMES.get(provider, provider)})
    return request.redirect("/start")


@post("/start/webhook")
async def start_with_webhook(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        fields = {"url": form.text("url"), "events": ["message.*"], "catch_up": True}
        new = convert(fields, NewWebhook)
        webhook = await create_webhook(request.runtime, request.caller, None, new)
        return request.redirect("/start", secret=webhook.secret)
    return await _page(request, form)


@post("/start/{account_id:str}/message")
async def start_with_message(request: RequestContext, account_id: FromPath[str]) -> Html:
    hello = IncomingMessage(from_="15550100001", from_name="Test customer", body="Hello")
    await Simulation(request.runtime, request.caller, account_id).receive(hello)
    return request.redirect("/start")


async def _page(request: RequestContext, form: Form) -> Html:
    workspace = await request.read(read_workspace)
    accounts = sorted(workspace.accounts.values(), key=lambda each: each.status != "connected")
    account = accounts[0] if accounts else None
    webhook = next(iter(workspace.webhooks.values()), None)
    its_own = DeliveryFilter(webhook_id=webhook.id if webhook else None)
    latest = (await request.read(list_deliveries, its_own, PageRequest(1))).data
    return request.render(
        "start.html",
        here="/start",
        form=form,
        account=account,
        qr=account and await pairing_code(request, account),
        webhook=webhook,
        delivery=latest[0] if latest else None,
    )
