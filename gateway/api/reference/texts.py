"""Adds the descriptions and examples in this folder to the OpenAPI document."""

import json
import tomllib
from collections import defaultdict
from importlib.resources import files

from gateway.api.schemas import Json

_EVENT_FIELDS = {
    "id": "The same on every attempt. Use it to drop duplicates.",
    "event": "The event's name.",
    "timestamp": "When the gateway stored the event, in UTC.",
    "data": "What the event is about.",
}


def _read(name: str) -> Json:
    return tomllib.loads(files(__package__).joinpath(name).read_text(encoding="utf-8"))


def descriptions() -> defaultdict[str, dict[str, str]]:
    """By schema, then by field."""
    found = defaultdict[str, dict[str, str]](dict)
    for heading, fields in _read("descriptions.toml").items():
        for name in heading.split():
            found[name] |= fields
    return found


def add_texts(spec: Json) -> None:
    texts, examples = descriptions(), _read("examples.toml")
    schemas = spec["components"]["schemas"]
    for name, schema in schemas.items():
        fields = schema.get("properties", {})
        known = texts["*"] | (_EVENT_FIELDS if "const" in fields.get("event", ()) else texts[name])
        for field, value in fields.items():
            fields[field] = _described(value, known.get(field))
        if name in examples:
            schema["examples"] = [examples[name]]
    for operation in (each for methods in spec["paths"].values() for each in methods.values()):
        for parameter in operation.get("parameters", ()):
            if text := texts["parameters"].get(parameter["name"]):
                parameter.setdefault("description", text)
        if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
            # An optional body is its schema or null.
            schema = body["schema"].get("anyOf", [body["schema"]])[0]
            name = schema.get("$ref", "").rpartition("/")[2]
            if name in examples:
                body["example"] = examples[name]


def _described(field: Json, fallback: str | None) -> Json:
    """A default moves into the text: generators take a field that has one to be required."""
    parts = (field, *field.get("anyOf", ()))
    sentences = [next((part["description"] for part in parts if "description" in part), fallback)]
    if field.get("default") not in (None, "", [], {}):
        sentences.append(f"Default: `{json.dumps(field['default'])}`.")
    described = _without(field, "default")
    if "anyOf" in field:
        described["anyOf"] = [_without(part, "description") for part in field["anyOf"]]
    if text := " ".join(filter(None, sentences)):
        described["description"] = text
    return described


def _without(schema: Json, keyword: str) -> Json:
    return {name: value for name, value in schema.items() if name != keyword}
