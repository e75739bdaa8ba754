"""The OpenAPI document's schemas, from msgspec, which is what checks requests and writes answers.

Litestar's own leave out `ge=0`, formats and the ban on unknown fields, and require UNSET fields.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args, get_origin

import msgspec
from litestar import Response
from litestar.handlers import HTTPRouteHandler
from msgspec.structs import fields

from gateway.base.coercion import MAX_ITEMS
from gateway.connectors.providers import PROVIDERS

Json = dict[str, Any]

_JSON = "application/json"


def bodies_of(handler: HTTPRouteHandler, operation: Json) -> Iterator[tuple[Any, Json]]:
    """The type of each JSON body, and the place in `operation` for its schema."""
    if data := handler.parsed_data_field:
        operation["requestBody"]["required"] = not data.has_default
        yield data.annotation, operation["requestBody"]["content"][_JSON]
    answer = handler.parsed_fn_signature.return_type.annotation
    if get_origin(answer) is Response:
        (answer,) = get_args(answer)
    if content := operation["responses"][str(handler.status_code)].get("content", {}).get(_JSON):
        # Bytes are JSON that was written by hand.
        yield Json if answer is bytes else answer, content


def fill_in(bodies: Sequence[tuple[Any, Json]]) -> Json:
    """Gives each place its `schema`, and returns the components that those refer to."""
    configs = [provider.config for provider in PROVIDERS.values() if fields(provider.config)]
    made = msgspec.json.schema_components(
        [*configs, *(kind for kind, _ in bodies)], ref_template="#/components/schemas/{name}"
    )
    # `Page[Account]` comes as `Page_Account_`.
    text = re.sub(rb"\bPage[_\[](\w+)[_\]]", rb"\1Page", msgspec.json.encode(made))
    schemas, components = _with_enum_types(msgspec.json.decode(text))
    for (_, place), schema in zip(bodies, schemas[len(configs) :], strict=True):
        place["schema"] = schema
    components["NewAccount"]["properties"]["config"] |= {
        "anyOf": [*schemas[: len(configs)], {"type": "null"}],
        "description": "The one for the `provider`.",
    }
    sendable = {kind for provider in PROVIDERS.values() for kind in provider.sends}
    components["NewMessage"]["properties"]["type"]["enum"] = sorted(sendable)
    return dict(sorted(components.items()))


def state_list_limits(spec: Json) -> None:
    """Gives each list in a request the limit that holds where its type states none."""
    operations = [each for methods in spec["paths"].values() for each in methods.values()]
    waiting: list[Any] = [each.get(k) for each in operations for k in ("requestBody", "parameters")]
    unseen = dict(spec["components"]["schemas"])
    while waiting:
        if isinstance(part := waiting.pop(), list):
            waiting += part
        elif isinstance(part, dict):
            if part.get("type") == "array":
                part.setdefault("maxItems", MAX_ITEMS)
            waiting += [*part.values(), unseen.pop(part.get("$ref", "").rpartition("/")[2], None)]


def describe_changes(spec: Json) -> None:
    """A PATCH that takes any of its PUT's fields is declared as a plain dict."""
    components = spec["components"]["schemas"]
    for methods in spec["paths"].values():
        if not {"put", "patch"} <= methods.keys():
            continue
        put, patch = (methods[each]["requestBody"]["content"][_JSON] for each in ("put", "patch"))
        if "$ref" in patch["schema"]:
            continue
        folder, _, whole = put["schema"]["$ref"].rpartition("/")
        name = whole.removeprefix("New") + "Changes"
        # What is left out keeps its value, so no default applies.
        properties = {
            field: {keyword: value for keyword, value in schema.items() if keyword != "default"}
            for field, schema in components[whole]["properties"].items()
        }
        components[name] = components[whole] | {
            "title": name,
            "properties": properties,
            "required": [],
        }
        patch["schema"] = {"$ref": f"{folder}/{name}"}


def mend_parameters(handler: HTTPRouteHandler, operation: Json) -> None:
    """A parameter can be left out, but is never null."""
    declared = handler.parsed_fn_signature.parameters
    for parameter in operation.get("parameters", ()):
        schema = parameter["schema"]
        for option in schema.pop("oneOf", ()):
            schema |= {} if option.get("type") == "null" else option
        if "enum" in schema:
            schema |= {"type": "string", "enum": [each for each in schema["enum"] if each]}
        field = declared.get(parameter["name"])
        if field and getattr(field.kwarg_definition, "ge", None) == 0:
            schema["minimum"] = 0


def _with_enum_types(node: Any) -> Any:
    """Generators of clients need a `type` beside an `enum`."""
    if isinstance(node, list):
        return list(map(_with_enum_types, node))
    if not isinstance(node, dict):
        return node
    if isinstance(values := node.get("enum"), list) and all(isinstance(v, str) for v in values):
        return {"type": "string"} | node
    return {name: _with_enum_types(value) for name, value in node.items()}
