"""Message templates, which live at Meta: the commands, and the calls that carry them out."""

from typing import Any

from msgspec import Struct

from gateway.connectors.meta.graph import Graph, bad_answer
from gateway.connectors.meta.json_fields import Fields, fields, identifier, items, storable, text
from gateway.model.commands import Command
from gateway.model.content import Template
from gateway.model.failures import ConnectorError, opted_out, refused

_EDGE = "message_templates"
_FIELDS = "id,name,language,category,status,rejected_reason,components"


class MessageTemplate(Struct, kw_only=True):
    id: str
    name: str
    language: str
    category: str | None
    status: str | None
    rejected_reason: str | None = None
    components: list[dict[str, Any]]


class TemplatePage(Struct, kw_only=True):
    data: list[MessageTemplate]
    next_cursor: str | None


class ListTemplates(Command[TemplatePage]):
    limit: int
    cursor: str | None = None
    status: str | None = None
    # Meta also finds longer names that hold it.
    name: str | None = None


class CreateTemplate(Command[MessageTemplate]):
    # In Meta's own shape: name, language, category, components.
    definition: dict[str, Any]


class DeleteTemplate(Command[None]):
    name: str
    # None for all of them.
    language: str | None = None


def language_code(given: str) -> str:
    """Sends and the list of templates have `en_US`, where webhooks may have `en-US`."""
    return given.replace("-", "_")


async def list_templates(graph: Graph, business_id: str, command: ListTemplates) -> TemplatePage:
    query = {"limit": str(command.limit), "after": command.cursor, "status": command.status}
    return await _page(graph, business_id, query | {"name": command.name})


async def create_template(
    graph: Graph, business_id: str, command: CreateTemplate
) -> MessageTemplate:
    answer = await graph.post(business_id, _EDGE, body=command.definition, repeatable=False)
    if not answer.get("id"):
        raise bad_answer()
    return _template(command.definition | answer)


async def delete_template(graph: Graph, business_id: str, command: DeleteTemplate) -> None:
    found = [
        template
        for template in await templates_named(graph, business_id, command.name)
        if command.language in (None, template.language)
    ]
    if not found:
        raise refused("not_found", "The account has no such template.")
    one_language = {"hsm_id": found[0].id} if command.language else {}
    await graph.delete(business_id, _EDGE, name=command.name, **one_language)


async def refuse_marketing(graph: Graph, business_id: str, template: Template) -> None:
    """Raises ConnectorError, unless the template is known to be of another category."""
    try:
        found = await templates_named(graph, business_id, template.name)
    except ConnectorError as error:
        if error.outcome == "refused":
            raise opted_out(
                f"Meta did not tell whether the template is marketing. {error}"
            ) from None
        error.outcome = "later"  # Nothing was sent.
        raise
    language = language_code(template.language)
    if any(each.language == language and each.category == "MARKETING" for each in found):
        raise opted_out()


async def templates_named(graph: Graph, business_id: str, name: str) -> list[MessageTemplate]:
    """Meta's `name` filter also finds longer names that hold it."""
    found: list[MessageTemplate] = []
    cursors: list[str | None] = [None]
    for cursor in cursors:
        page = await _page(graph, business_id, {"name": name, "limit": "200", "after": cursor})
        found += [template for template in page.data if template.name == name]
        if page.next_cursor not in cursors:
            cursors.append(page.next_cursor)
    return found


async def _page(graph: Graph, business_id: str, query: dict[str, str | None]) -> TemplatePage:
    given = {name: value for name, value in query.items() if value}
    answer = await graph.get(business_id, _EDGE, fields=_FIELDS, **given)
    paging = fields(answer.get("paging"))
    # The last page has a cursor too; only `next` says that more follow.
    after = text(fields(paging.get("cursors")).get("after")) if paging.get("next") else None
    templates = [_template(fields(item)) for item in items(answer.get("data"))]
    return TemplatePage(data=templates, next_cursor=after)


def _template(item: Fields) -> MessageTemplate:
    reason = text(item.get("rejected_reason"))
    return MessageTemplate(
        id=identifier(item.get("id")) or "",
        name=text(item.get("name")) or "",
        language=language_code(text(item.get("language")) or ""),
        category=text(item.get("category")),
        status=text(item.get("status")),
        rejected_reason=None if reason == "NONE" else reason,
        components=[storable(fields(part)) for part in items(item.get("components"))],
    )
