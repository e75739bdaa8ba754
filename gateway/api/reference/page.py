"""The API reference: the OpenAPI document as one page, with no script and nothing to fetch."""

import json
import re
from collections import defaultdict
from typing import Any, NamedTuple

import jinja2
import msgspec
from markupsafe import Markup, escape

from gateway.api.reference.fields import Field, Json, Kind, field, fields_of, kinds_of
from gateway.model.events import CATALOGUE

# In the order in which a newcomer needs them. Any other group follows.
_FIRST_GROUPS = ("Accounts", "Messages", "Media", "Webhooks", "Events", "Sandbox", "Access")
_OF_ACCOUNT = "_of_account"
_PLACEHOLDERS = {"integer": 1, "number": 0, "boolean": True, "object": {}}


class Operation(NamedTuple):
    id: str
    method: str
    path: str
    # The same operation for one account.
    account_path: str | None
    summary: str
    description: str
    access: str
    parameters: list[Field]
    body: list[Field]
    status: str
    answer: list[Kind]
    curl: str


def render(spec: Json, path_prefix: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"prose": _prose, "fields": fields_of, "pretty": _pretty}
    groups, schemas = _groups(spec), spec["components"]["schemas"]
    return environment.get_template("page.html").render(
        info=spec["info"],
        url=spec["servers"][0]["url"],
        path_prefix=path_prefix,
        groups=groups,
        events=CATALOGUE.values(),
        schemas={name: schemas[name] for name in sorted(_linked_to(groups, schemas))},
        data_name=lambda event: type(event.example).__name__,
    )


def _groups(spec: Json) -> dict[str, list[Operation]]:
    found = [
        (path, method, operation)
        for path, methods in spec["paths"].items()
        for method, operation in methods.items()
    ]
    paths = {operation["operationId"]: path for path, _, operation in found}
    groups = defaultdict[str, list[Operation]](list, {name: [] for name in _FIRST_GROUPS})
    for path, method, operation in found:
        if not operation["operationId"].endswith(_OF_ACCOUNT):
            account_path = paths.get(operation["operationId"] + _OF_ACCOUNT)
            described = _operation(spec, method.upper(), path, account_path, operation)
            groups[operation.get("tags", ["Other"])[0]].append(described)
    return dict(groups)


def _operation(
    spec: Json, method: str, path: str, account_path: str | None, operation: Json
) -> Operation:
    status, response = next(iter(operation["responses"].items()))
    answers = response.get("content", {})
    bodies = operation.get("requestBody", {}).get("content", {})
    takes = next(iter(bodies), "")
    body = _resolve(spec, bodies[takes]["schema"]) if takes else {}
    return Operation(
        id=operation["operationId"],
        method=method,
        path=path,
        account_path=account_path,
        summary=operation["summary"],
        description=operation.get("description", ""),
        access=operation["x-access"],
        parameters=[
            field(each["name"], each["schema"], required=each["required"])
            for each in operation.get("parameters", ())
            if each["in"] != "path"
        ],
        body=fields_of(body),
        status=status,
        answer=kinds_of(answers["application/json"]["schema"])
        if "application/json" in answers
        else [Kind(media_type) for media_type in answers],
        curl=_curl(spec, method, path, operation["x-access"], takes, body),
    )


def _curl(spec: Json, method: str, path: str, access: str, takes: str, body: Json) -> str:
    address = spec["servers"][0]["url"] + re.sub(r"\{(\w+)\}", lambda m: f"${m[1].upper()}", path)
    lines = [f'curl {"" if method == "GET" else f"-X {method} "}"{address}"']
    if access != "public":
        lines.append('-H "Authorization: Bearer $GATEWAY_TOKEN"')
    if takes == "application/json":
        example = json.dumps(_example(spec, body), ensure_ascii=False)
        lines += [f'-H "Content-Type: {takes}"', f"-d '{example}'"]
    elif takes:
        lines.append("-F file=@photo.jpg")
    return " \\\n  ".join(lines)


def _example(spec: Json, schema: Json) -> Any:
    """The schema's own, or else what is required, with placeholders."""
    schema = _resolve(spec, schema.get("anyOf", [schema])[0])
    if values := schema.get("examples") or schema.get("enum"):
        return values[0]
    if "properties" in schema:
        return {name: _example(spec, schema["properties"][name]) for name in schema["required"]}
    if schema.get("type") == "array":
        return [_example(spec, schema.get("items", {}))]
    return _PLACEHOLDERS.get(schema.get("type", ""), "…")


def _resolve(spec: Json, schema: Json) -> Json:
    kind = kinds_of(schema)[0]
    resolved: Json = spec["components"]["schemas"][kind.name] if "$ref" in schema else schema
    return resolved


def _linked_to(groups: dict[str, list[Operation]], schemas: Json) -> set[str]:
    """The schemas that the page names. A request's own is shown with its operation."""
    waiting = [Kind(type(event.example).__name__, is_schema=True) for event in CATALOGUE.values()]
    waiting.append(Kind("ErrorBody", is_schema=True))
    for operations in groups.values():
        for operation in operations:
            waiting += operation.answer + [kind for each in operation.body for kind in each.kinds]
    found = set()
    for kind in waiting:
        if kind.is_schema and kind.name not in found:
            found.add(kind.name)
            waiting += [kind for each in fields_of(schemas[kind.name]) for kind in each.kinds]
    # It has a section of its own.
    return found - {"Event"}


def _prose(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _pretty(value: Any) -> str:
    return msgspec.json.format(msgspec.json.encode(value)).decode()
