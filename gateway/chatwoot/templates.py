"""Offers a Cloud API account's templates in Chatwoot's reply box, and reads the one chosen."""

from typing import Any

import msgspec
from msgspec import Struct

from gateway.base.errors import Invalid
from gateway.chatwoot.client import Client
from gateway.chatwoot.failures import Outage, Refused
from gateway.chatwoot.links import Link
from gateway.connectors.meta.json_fields import fields, items
from gateway.connectors.meta.template_form import TemplateForm
from gateway.core.accounts.queries import find_account
from gateway.core.directory.templates import approved_templates
from gateway.core.jobs.outcomes import Done
from gateway.core.runtime import Runtime
from gateway.core.sending.validation import NewMessage
from gateway.model.caller import SYSTEM
from gateway.model.failures import ConnectorError


class ChosenTemplate(Struct):
    name: str
    language: str | None = None
    processed_params: Any = None


async def offer_templates(runtime: Runtime, link: Link) -> Done:
    account = await runtime.db.read(find_account, SYSTEM, link.account_id)
    if account.status != "connected":  # Its `connection.connected` queues this again.
        return Done()
    try:
        forms = await approved_templates(runtime, SYSTEM, link.account_id)
    except ConnectorError as error:
        raise Refused(f"The templates could not be read from Meta. {error}") from None
    offered = [msgspec.to_builtins(form.template) for form in forms if _fits_chatwoot(form)]
    client = Client(runtime, link)
    # Chatwoot replaces all of these attributes at once.
    attributes = (await client.own_inbox()).additional_attributes or {}
    if attributes.get("message_templates", []) != offered:
        changed = attributes | {"message_templates": offered}
        await client.change_channel(link.inbox_id, additional_attributes=changed)
    return Done()


def _fits_chatwoot(form: TemplateForm) -> bool:
    """Its form has no field for a variable in the header's text."""
    in_header = any((each.part, each.kind) == ("header", "text") for each in form.fields)
    return form.can_be_filled and not in_header


async def template_message(
    runtime: Runtime, account_id: str, chat_id: str, chosen: ChosenTemplate
) -> NewMessage:
    """Raises Invalid, with advice for the agent."""
    try:
        forms = await approved_templates(runtime, SYSTEM, account_id, chosen.name)
    except ConnectorError as error:
        raise (Refused if error.outcome == "refused" else Outage)(str(error)) from None
    language = (chosen.language or "").replace("-", "_").lower()
    for form in forms:
        if form.template.language.lower() == language:
            template, text = form.filled(_typed(fields(chosen.processed_params)))
            return NewMessage(to=chat_id, type="template", template=template, body=text)
    raise Invalid.field("template", "Meta has no such approved template. Choose another.")


def _typed(params: dict[str, Any]) -> dict[str, str]:
    """By the names of the form's fields. Older versions give only the body's values, unnested."""
    header = fields(params.get("header"))
    typed = {f"body.{key}": value for key, value in (fields(params.get("body")) or params).items()}
    typed |= {f"header.{key}": value for key, value in header.items()}
    typed["header.link"] = header.get("media_url")
    for place, button in enumerate(items(params.get("buttons"))):
        typed[f"button.{place}"] = fields(button).get("parameter")
    return {name: str(value) for name, value in typed.items() if isinstance(value, str | int)}
