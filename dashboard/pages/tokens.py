from litestar import get, post
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.request import Html, RequestContext
from dashboard.workspace import read_accounts
from gateway.base import clock
from gateway.base.inputs import convert
from gateway.core.access import tokens
from gateway.model.caller import Scope

_SCOPES: dict[Scope, str] = {
    "messages:send": "Send messages and media.",
    "messages:read": "Read chats and their messages.",
    "accounts:read": "See accounts and their status.",
    "accounts:manage": "Add, pair, change and delete accounts.",
    "webhooks:read": "See webhooks and their deliveries.",
    "webhooks:manage": "Add, change and delete webhooks.",
    "events:read": "Follow the event feed, and read payloads.",
    "metrics:read": "Read the Prometheus metrics.",
}
_LIFETIME_DAYS = {"7": 7, "30": 30, "90": 90, "365": 365}


@get("/tokens")
async def list_tokens(request: RequestContext) -> Html:
    return request.render(
        "tokens/list.html",
        tokens=await request.read(tokens.list_tokens, request.paging()),
        accounts=await request.read(read_accounts),
    )


@get("/tokens/new")
async def new_token(request: RequestContext) -> Html:
    return await _form_page(request, Form({"scopes": ["messages:send", "messages:read"]}))


@post("/tokens/new")
async def create_token(request: RequestContext) -> Html:
    form = await request.submitted()
    days = _LIFETIME_DAYS.get(form.text("days"))
    fields = {
        "name": form.text("name"),
        "scopes": form.many("scopes"),
        "account_ids": form.many("account_ids") or None,
        "expires_at": days and clock.iso(clock.now() + days * clock.DAY),
    }
    with form.catching():
        token = await request.write(tokens.create_token, convert(fields, tokens.NewToken))
        return request.redirect("/tokens", secret=token.token)
    return await _form_page(request, form)


@post("/tokens/{token_id:str}/revoke")
async def revoke_token(request: RequestContext, token_id: FromPath[str]) -> Html:
    await request.write(tokens.revoke_token, token_id)
    return request.redirect("/tokens", "Token revoked.")


async def _form_page(request: RequestContext, form: Form) -> Html:
    return request.render(
        "tokens/new.html",
        form=form,
        scopes=_SCOPES,
        lifetimes={"": "Never"} | {days: f"In {days} days" for days in _LIFETIME_DAYS},
        accounts=await request.read(read_accounts),
    )
