"""A Cloud API account's message templates."""

from litestar import get, post
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.request import Html, RequestContext
from dashboard.template_form import fields_of
from gateway.base.errors import GatewayError, NotFound
from gateway.base.inputs import convert
from gateway.core.accounts.queries import get_account
from gateway.core.accounts.schemas import Account
from gateway.core.directory import templates
from gateway.model.failures import ConnectorError

_TEMPLATES = "/accounts/{account_id:str}/templates"


@get(_TEMPLATES)
async def list_templates(request: RequestContext, account_id: FromPath[str]) -> Html:
    account, found, problem = await _cloud_account(request, account_id), None, ""
    try:
        found = await templates.list_templates(
            request.runtime, request.caller, account_id, request.paging()
        )
    except (ConnectorError, GatewayError) as error:
        problem = str(error)
    return request.render(
        "message_templates/list.html", account=account, templates=found, problem=problem
    )


@get(_TEMPLATES + "/new")
async def new_template(request: RequestContext, account_id: FromPath[str]) -> Html:
    account = await _cloud_account(request, account_id)
    form = Form({"language": "en_US", "category": "UTILITY"})
    return request.render("message_templates/new.html", account=account, form=form)


@post(_TEMPLATES + "/new")
async def create_template(request: RequestContext, account_id: FromPath[str]) -> Html:
    account, form = await _cloud_account(request, account_id), await request.submitted()
    with form.catching():
        new = convert(fields_of(form, account.default_country), templates.NewTemplate)
        made = await templates.create_template(request.runtime, request.caller, account_id, new)
        return request.redirect(f"/accounts/{account_id}/templates", f"{made.name} is submitted.")
    return request.render("message_templates/new.html", account=account, form=form)


@post(_TEMPLATES + "/delete")
async def delete_template(request: RequestContext, account_id: FromPath[str]) -> Html:
    name, language = request.query("name"), request.query("language")
    await templates.delete_template(request.runtime, request.caller, account_id, name, language)
    return request.redirect(f"/accounts/{account_id}/templates", "Template deleted.")


async def _cloud_account(request: RequestContext, account_id: str) -> Account:
    account = await request.read(get_account, account_id)
    if account.provider != "cloud":
        raise NotFound("account")
    return account
