"""A Cloud API account's message templates. They live at Meta; the gateway keeps no copy."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from gateway.base.errors import Invalid
from gateway.base.inputs import Input
from gateway.connectors.meta import templates as meta
from gateway.connectors.meta.template_form import TemplateForm
from gateway.core.access.audit import audit
from gateway.core.runtime import Runtime
from gateway.db.pages import MAX_LIMIT, PageRequest, bad_cursor
from gateway.model.caller import Caller
from gateway.model.failures import ConnectorError

_NAME = re.compile(r"[a-z0-9_]{1,512}")
_LANGUAGE = re.compile(r"([A-Za-z]{2,3})(?:[_-]([A-Za-z]{2,4}))?")
_CATEGORIES = ("AUTHENTICATION", "MARKETING", "UTILITY")
_INVALID_PARAMETER = 100
# Meta allows an account 6,000 templates.
_MOST_PAGES = 30


class NewTemplate(Input, omit_defaults=True):
    name: Annotated[str, Meta(examples=["order_shipped"])]
    language: Annotated[str, Meta(examples=["en_US"])]
    category: Annotated[str, Meta(description="AUTHENTICATION, MARKETING or UTILITY.")]
    components: Annotated[list[dict[str, Any]], Meta(min_length=1, description="In Meta's shape.")]
    parameter_format: Literal["NAMED", "POSITIONAL"] | None = None
    message_send_ttl_seconds: int | None = None


async def list_templates(
    runtime: Runtime, caller: Caller, account_id: str, page: PageRequest, status: str | None = None
) -> meta.TemplatePage:
    if len(page.cursor or "") > 512:
        raise bad_cursor()
    status = status and status.upper()
    command = meta.ListTemplates(limit=page.limit, cursor=page.cursor, status=status)
    return await runtime.dispatcher.ask(caller, account_id, command)


async def approved_templates(
    runtime: Runtime, caller: Caller, account_id: str, name: str | None = None
) -> list[TemplateForm]:
    """All of them, or the languages of one."""
    forms: list[TemplateForm] = []
    command = meta.ListTemplates(limit=MAX_LIMIT, status="APPROVED", name=name)
    for _ in range(_MOST_PAGES):
        page = await runtime.dispatcher.ask(caller, account_id, command)
        forms += (TemplateForm(each) for each in page.data if name in (None, each.name))
        if not page.next_cursor:
            break
        command.cursor = page.next_cursor
    return sorted(forms, key=lambda form: (form.template.name, form.template.language))


async def create_template(
    runtime: Runtime, caller: Caller, account_id: str, new: NewTemplate
) -> meta.MessageTemplate:
    if (category := new.category.upper()) not in _CATEGORIES:
        raise Invalid.field("category", f"Use one of: {', '.join(_CATEGORIES)}.")
    checked = {"name": _name(new.name), "language": _language(new.language), "category": category}
    command = meta.CreateTemplate(definition=msgspec.to_builtins(new) | checked)
    try:
        template = await runtime.dispatcher.ask(caller, account_id, command)
    except ConnectorError as error:
        if error.failure.code != _INVALID_PARAMETER:
            raise
        raise Invalid.field("body", f"Meta refused the template. {error}") from None
    await runtime.db.write(audit, caller, "template.created", account_id)
    return template


async def delete_template(
    runtime: Runtime, caller: Caller, account_id: str, name: str, language: str | None = None
) -> None:
    """Without `language`, in all of them."""
    name, language = _name(name), None if language is None else _language(language)
    command = meta.DeleteTemplate(name=name, language=language)
    await runtime.dispatcher.ask(caller, account_id, command)
    await runtime.db.write(audit, caller, "template.deleted", account_id)


def _name(typed: str) -> str:
    if not _NAME.fullmatch(typed):
        raise Invalid.field("name", "Use lower-case letters, digits and _, such as order_shipped.")
    return typed


def _language(typed: str) -> str:
    if not (found := _LANGUAGE.fullmatch(typed.strip())):
        raise Invalid.field("language", "Give a language code, such as en or pt_BR.")
    return found[1].lower() + (f"_{found[2].upper()}" if found[2] else "")
