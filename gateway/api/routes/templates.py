from typing import Annotated

from litestar import Router, delete, get, post
from litestar.params import FromPath, QueryParameter

from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.connectors.meta.templates import MessageTemplate, TemplatePage
from gateway.core.directory import templates


@get("/", access="accounts:read", agents=True)
async def list_templates(
    request: ApiRequest,
    account_id: FromPath[str],
    page: Paging,
    status: Annotated[str | None, QueryParameter(max_length=40, description="APPROVED, …")] = None,
) -> TemplatePage:
    """In Meta's order, with Meta's cursor."""
    return await templates.list_templates(request.runtime, request.caller, account_id, page, status)


@post("/", access="accounts:manage")
async def create_template(
    request: ApiRequest, account_id: FromPath[str], data: templates.NewTemplate
) -> MessageTemplate:
    """Submits it for Meta's review, whose result arrives as `template.status_updated`."""
    return await templates.create_template(request.runtime, request.caller, account_id, data)


@delete("/{name:str}", access="accounts:manage")
async def delete_template(
    request: ApiRequest,
    account_id: FromPath[str],
    name: FromPath[str],
    language: Annotated[str | None, QueryParameter(description="Without it, all of them.")] = None,
) -> None:
    """The name of an approved template cannot be reused for 30 days."""
    await templates.delete_template(request.runtime, request.caller, account_id, name, language)


router = Router(
    "/accounts/{account_id:str}/templates",
    tags=["Templates"],
    route_handlers=handlers_in(globals()),
)
