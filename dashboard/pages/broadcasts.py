"""An account's broadcasts: the form, its preview, and the progress."""

import secrets
from typing import Any

from litestar import get, post
from litestar.params import FromPath
from litestar.response import Stream
from msgspec.structs import replace

from dashboard.broadcast_form import keep_uploads, read_broadcast
from dashboard.forms import Form
from dashboard.pages.inbox import ATTACHMENT_MEGABYTES
from dashboard.request import Html, RequestContext
from gateway.api.broadcast_request import MAX_LIST_BYTES
from gateway.api.routes.broadcasts import report_response
from gateway.broadcasts import queries, states
from gateway.broadcasts.accepting import BAN_WARNING, accept_broadcast
from gateway.broadcasts.lists import WhichColumn
from gateway.connectors.meta.template_form import TemplateForm
from gateway.connectors.meta.templates import ListTemplates
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import get_account
from gateway.core.accounts.schemas import Account
from gateway.core.directory.templates import approved_templates
from gateway.model.failures import ConnectorError

_ALL = "/accounts/{account_id:str}/broadcasts"
_ONE = _ALL + "/{broadcast_id:str}"
_SKIPPED_SHOWN = 50


@get(_ALL)
async def show_broadcasts(request: RequestContext, account_id: FromPath[str]) -> Html:
    return request.render(
        "broadcasts/list.html",
        account=await request.read(get_account, account_id),
        broadcasts=await request.read(queries.list_broadcasts, account_id, request.paging(20)),
    )


@get(_ALL + "/new")
async def new_broadcast(request: RequestContext, account_id: FromPath[str]) -> Html:
    account, form = await request.read(get_account, account_id), Form()
    return _page(request, "new", account, form, await _templates(request, account, form))


@post(_ALL + "/new", request_max_body_size=MAX_LIST_BYTES + (ATTACHMENT_MEGABYTES << 20))
async def submit_broadcast(request: RequestContext, account_id: FromPath[str]) -> Html:
    """`step` is `preview`, `send`, or `change` to go back from the preview."""
    account, form = await request.read(get_account, account_id), await request.submitted()
    templates, step = await _templates(request, account, form), form.text("step")
    chosen, columns = templates.get(form.text("template")), {}
    # An error shows beside its field only if the form has that field.
    form.fill(
        list="", **{each.name: form.raw(each.name) for each in chosen.fields} if chosen else {}
    )
    with form.catching(message="body", recipients="list"):
        await keep_uploads(request, account_id, form)
        if step != "change":
            try:
                new = await read_broadcast(request, form, chosen)
            except WhichColumn as question:
                columns = question.choices
                form.fill(column="")
                raise
            new, key = replace(new, dry_run=step != "send"), form.text("key")[:100] or None
            made = await accept_broadcast(request.runtime, request.caller, account_id, new, key)
            if made.id:
                return request.redirect(f"/accounts/{account_id}/broadcasts/{made.id}")
            made.skipped = (made.skipped or [])[:_SKIPPED_SHOWN]
            form.fill(key=secrets.token_hex(16))
            return _page(request, "preview", account, form, templates, broadcast=made)
    return _page(request, "new", account, form, templates, columns=columns)


@get(_ONE)
async def show_broadcast(
    request: RequestContext, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Html:
    found = await request.read(queries.get_broadcast, account_id, broadcast_id)
    return request.render(
        "broadcasts/show.html",
        account=await request.read(get_account, account_id),
        broadcast=await queries.with_skipped(request.runtime.db, found, _SKIPPED_SHOWN),
    )


@get(_ONE + "/report.csv")
async def download_report(
    request: RequestContext, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Stream:
    return await report_response(request, account_id, broadcast_id)


@post(_ONE + "/cancel")
async def cancel(
    request: RequestContext, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Html:
    await request.write(states.cancel, account_id, broadcast_id)
    return request.redirect(f"/accounts/{account_id}/broadcasts/{broadcast_id}")


@post(_ONE + "/resume")
async def resume(
    request: RequestContext, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Html:
    await request.write(states.resume, account_id, broadcast_id)
    return request.redirect(f"/accounts/{account_id}/broadcasts/{broadcast_id}")


async def _templates(
    request: RequestContext, account: Account, form: Form
) -> dict[str, TemplateForm]:
    """By id. Without Meta, a text can still be sent."""
    if ListTemplates not in PROVIDERS[account.provider].commands:
        return {}
    try:
        forms = await approved_templates(request.runtime, request.caller, account.id)
    except ConnectorError as error:
        form.errors["template"] = f"The templates could not be fetched. {error}"
        return {}
    return {each.template.id: each for each in forms if each.can_be_filled}


def _page(
    request: RequestContext,
    name: str,
    account: Account,
    form: Form,
    templates: dict[str, TemplateForm],
    **more: Any,
) -> Html:
    return request.render(
        f"broadcasts/{name}.html",
        account=account,
        form=form,
        templates=templates,
        chosen=templates.get(form.text("template")),
        ban_warning=BAN_WARNING if PROVIDERS[account.provider].bans_bulk else None,
        **{"columns": {}} | more,
    )
