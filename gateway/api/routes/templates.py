"""A Cloud API account's message templates. They live at Meta; the gateway keeps no copy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

import msgspec
from litestar import Router, delete, get, post
from litestar.params import FromPath, QueryParameter
from msgspec import Meta

from gateway.api.request import ApiRequest, Paging
from gateway.base.errors import Invalid
from gateway.base.inputs import Input
from gateway.connectors.meta.templates import (
    CreateTemplate,
    DeleteTemplate,
    ListTemplates,
    MessageTemplate,
    TemplatePage,
)
from gateway.core.access.audit import audit
from gateway.db.pages import bad_cursor
from gateway.model.failures import ConnectorError

_NAME = re.compile(r"[a-z0-9_]{1,512}")
_LANGUAGE = re.compile(r"([A-Za-z]{2,3})(?:[_-]([A-Za-z]{2,4}))?")
_CATEGORIES = ("AUTHENTICATION", "MARKETING", "UTILITY")
_INVALID_PARAMETER = 100


class NewTemplate(Input, omit_defaults=True):
    name: Annotated[str, Meta(examples=["order_shipped"])]
    language: Annotated[str, Meta(examples=["en_US"])]
    category: Annotated[str, Meta(description="AUTHENTICATION, MARKETING or UTILITY.")]
    components: Annotated[list[dict[str, Any]], Meta(min_length=1, description="In Meta's shape.")]
    parameter_format: Literal["NAMED", "POSITIONAL"] | None = None
    message_send_ttl_seconds: int | None = None


@get("/", access="accounts:read")
async def list_templates(
    request: ApiRequest,
    account_id: FromPath[str],
    page: Paging,
    status: Annotated[str | None, QueryParameter(max_length=40, description="APPROVED, …")] = None,
) -> TemplatePage:
    """In Meta's order, with Meta's cursor."""
    if len(page.cursor or "") > 512:
        raise bad_cursor()
    command = ListTemplates(limit=page.limit, cursor=page.cursor, status=status and status.upper())
    return await request.runtime.dispatcher.ask(request.caller, account_id, command)


@post("/", access="accounts:manage")
async def create_template(
    request: ApiRequest, account_id: FromPath[str], data: NewTemplate
) -> MessageTemplate:
    """Submits it for Meta's review, whose result comes as `template.status_updated`."""
    if data.category.upper() not in _CATEGORIES:
        raise Invalid.field("category", f"Use one of: {', '.join(_CATEGORIES)}.")
    tidy = {
        "name": _name(data.name),
        "language": _language(data.language),
        "category": data.category.upper(),
    }
    command = CreateTemplate(definition=msgspec.to_builtins(data) | tidy)
    with _refusal_as_bad_input():
        template = await request.runtime.dispatcher.ask(request.caller, account_id, command)
    await request.write(audit, "template.created", account_id)
    return template


@delete("/{name:str}", access="accounts:manage")
async def delete_template(
    request: ApiRequest,
    account_id: FromPath[str],
    name: FromPath[str],
    language: Annotated[str | None, QueryParameter(description="Without it, all of them.")] = None,
) -> None:
    """Meta keeps the name of an approved template from use for 30 days afterwards."""
    command = DeleteTemplate(
        name=_name(name), language=None if language is None else _language(language)
    )
    await request.runtime.dispatcher.ask(request.caller, account_id, command)
    await request.write(audit, "template.deleted", account_id)


def _name(typed: str) -> str:
    if not _NAME.fullmatch(typed):
        raise Invalid.field("name", "Use lower-case letters, digits and _, such as order_shipped.")
    return typed


def _language(typed: str) -> str:
    if not (found := _LANGUAGE.fullmatch(typed.strip())):
        raise Invalid.field("language", "Give a language code, such as en or pt_BR.")
    return found[1].lower() + (f"_{found[2].upper()}" if found[2] else "")


@contextmanager
def _refusal_as_bad_input() -> Iterator[None]:
    try:
        yield
    except ConnectorError as error:
        if error.failure.code != _INVALID_PARAMETER:
            raise
        raise Invalid.field("body", f"Meta refused the template. {error}") from None


router = Router(
    "/accounts/{account_id:str}/templates",
    tags=["Templates"],
    route_handlers=[list_templates, create_template, delete_template],
)
