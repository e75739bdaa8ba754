import re
from contextlib import suppress
from typing import Any

import segno
from litestar import get, post
from litestar.params import FromPath
from markupsafe import Markup

from dashboard import charts
from dashboard.forms import Form
from dashboard.request import Html, RequestContext, address
from dashboard.workspace import read_accounts, read_workspace
from gateway.base.errors import Conflict
from gateway.base.inputs import convert
from gateway.connectors.linked import client_version
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import get_account
from gateway.core.accounts.schemas import Account, AccountChanges, NewAccount
from gateway.core.lifecycle import accounts, pairing
from gateway.core.stats.activity import read_activity, totals_by_subject

_ONE = "/accounts/{account_id:str}"
# In English, Portuguese and Spanish. "Cancel" is left out, since customers also cancel orders.
_USUAL_KEYWORDS = {
    "opt_out_keywords": "STOP, UNSUBSCRIBE, PARAR, SAIR, DESCADASTRAR, BAJA, ALTO",
    "opt_in_keywords": "START, SUBSCRIBE, RECEBER, ALTA",
}


async def add_account(request: RequestContext, fields: dict[str, Any]) -> Account:
    """Whoever adds a linked number here has the phone at hand, so pairing starts at once."""
    new = convert(fields, NewAccount)
    account = await accounts.create_account(request.runtime, request.caller, new)
    return await request.write(pairing.connect, account.id)


async def pairing_code(request: RequestContext, account: Account) -> Markup | None:
    if account.status == "pairing":
        with suppress(Conflict):
            code = await pairing.current_qr(request.runtime, request.caller, account.id, 0)
            # A fixed mask spares trying all eight on every refresh.
            picture = segno.make_qr(code.qr, error="L", mask=0)
            return Markup(picture.svg_inline(omitsize=True, light="#fff"))
    return None


@get("/accounts")
async def list_accounts(request: RequestContext) -> Html:
    span = charts.PERIODS["24h"].span(request.times)
    return request.render(
        "accounts/list.html",
        accounts=await request.read(read_accounts),
        totals=await request.runtime.db.read(totals_by_subject, span),
    )


@get("/accounts/new")
async def new_account(request: RequestContext) -> Html:
    provider = request.query("provider") if request.query("provider") in PROVIDERS else "linked"
    return request.render("accounts/new.html", form=Form({"provider": provider, **_USUAL_KEYWORDS}))


@post("/accounts/new")
async def create_account(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        fields = {"name": form.text("name"), "provider": form.text("provider")}
        more = {
            "config": form.group("config."),
            "default_country": form.text("default_country") or None,
        }
        account = await add_account(request, fields | more | _keywords(form))
        return request.redirect(f"/accounts/{account.id}", "Account added.")
    here = address("/accounts/new", provider=form.text("provider"))
    return request.render("accounts/new.html", form=form, here=here)


@get(_ONE)
async def show_account(request: RequestContext, account_id: FromPath[str]) -> Html:
    return await _account_page(request, account_id, Form())


@post(_ONE + "/pair-code")
async def request_pair_code(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching():
        code = await pairing.request_pair_code(
            request.runtime, request.caller, account_id, form.text("phone")
        )
        return request.redirect(f"/accounts/{account_id}", secret=code)
    return await _account_page(request, account_id, form)


@post(_ONE + "/connect")
async def connect(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(pairing.connect, account_id)
    return request.redirect(f"/accounts/{account_id}", "Connecting…")


@post(_ONE + "/disconnect")
async def disconnect(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(pairing.disconnect, account_id)
    return request.redirect(f"/accounts/{account_id}", "Disconnected.")


@post(_ONE + "/logout")
async def unlink(request: RequestContext, account_id: FromPath[str]) -> Html:
    await pairing.log_out(request.runtime, request.caller, account_id)
    return request.redirect(f"/accounts/{account_id}", "The device is unlinked.")


@post(_ONE + "/delete")
async def delete_account(request: RequestContext, account_id: FromPath[str]) -> Html:
    await accounts.delete_account(request.runtime, request.caller, account_id)
    return request.redirect("/accounts", "Account deleted.")


@get(_ONE + "/settings")
async def show_settings(request: RequestContext, account_id: FromPath[str]) -> Html:
    account = await request.read(get_account, account_id)
    config = {f"config.{name}": value for name, value in account.config.items()}
    form = Form({"name": account.name, "sends_per_minute": account.sends_per_minute, **config})
    form.fill(default_country=account.default_country)
    form.fill(**{name: ", ".join(getattr(account, name)) for name in _USUAL_KEYWORDS})
    return _settings_page(request, account, form)


@post(_ONE + "/settings")
async def save_settings(request: RequestContext, account_id: FromPath[str]) -> Html:
    account, form = await request.read(get_account, account_id), await request.submitted()
    # Only what differs, since a new config reconnects the account. An empty secret stays.
    typed = dict.fromkeys(account.config) | form.group("config.")
    config = {name: value for name, value in typed.items() if value != account.config.get(name)}
    fields = {"name": form.text("name"), "sends_per_minute": form.number("sends_per_minute")}
    fields["default_country"] = form.text("default_country") or None
    with form.catching():
        more = _keywords(form) | ({"config": config} if config else {})
        changes = convert(fields | more, AccountChanges)
        await accounts.update_account(request.runtime, request.caller, account_id, changes)
        return request.redirect(request.here, "Settings saved.")
    return _settings_page(request, account, form)


def _keywords(form: Form) -> dict[str, Any]:
    typed = {name: re.split("[,;，、،]", form.raw(name)) for name in _USUAL_KEYWORDS}
    return {name: [each.strip() for each in words if each.strip()] for name, words in typed.items()}


def _settings_page(request: RequestContext, account: Account, form: Form) -> Html:
    rate = PROVIDERS[account.provider].rate_limit(request.runtime.settings)
    return request.render("accounts/settings.html", account=account, form=form, default_rate=rate)


async def _account_page(request: RequestContext, account_id: str, form: Form) -> Html:
    account, times = await request.read(get_account, account_id), request.times
    span = charts.PERIODS["24h"].span(times)
    activity = await request.runtime.db.read(read_activity, span, account_id)
    webhooks = (await request.read(read_workspace)).webhooks.values()
    return request.render(
        "accounts/show.html",
        here=f"/accounts/{account.id}",
        account=account,
        form=form,
        client=client_version.in_use(request.runtime.settings.account_dir(account.id)),
        qr=await pairing_code(request, account),
        message_chart=charts.message_chart(activity, times),
        webhooks=[each for each in webhooks if each.account_id in (None, account_id)],
    )
