"""Reads JSON Schemas as the rows of a table for people."""

import json
from typing import Any, NamedTuple

Json = dict[str, Any]

_BOUNDS = (
    ("minimum", "maximum", ""),
    ("minLength", "maxLength", " characters"),
    ("minItems", "maxItems", " items"),
)


class Kind(NamedTuple):
    """One of the types that a value can have."""

    name: str
    # Whether `name` is a component's, and can be linked to.
    is_schema: bool = False
    is_list: bool = False


class Field(NamedTuple):
    name: str
    kinds: list[Kind]
    required: bool
    # With code between backticks.
    notes: str


def fields_of(schema: Json) -> list[Field]:
    """Those that are required come first."""
    required = schema.get("required", ())
    properties = schema.get("properties", {}).items()
    fields = [field(name, each, required=name in required) for name, each in properties]
    return sorted(fields, key=lambda each: not each.required)


def field(name: str, schema: Json, *, required: bool) -> Field:
    notes = [note for option in (*_options(schema), schema) for note in _notes(option)]
    return Field(name, kinds_of(schema), required, " ".join(dict.fromkeys(notes)))


def kinds_of(schema: Json) -> list[Kind]:
    if options := _options(schema):
        return [kind for option in options for kind in kinds_of(option)]
    if "$ref" in schema:
        return [Kind(schema["$ref"].rpartition("/")[2], is_schema=True)]
    if schema.get("type") == "array":
        return [kind._replace(is_list=True) for kind in kinds_of(schema.get("items", {}))]
    by_format = {"date-time": "time", "binary": "file"}.get(schema.get("format", ""))
    return [Kind(by_format or schema.get("type", "any"))]


def _options(schema: Json) -> list[Json]:
    options: list[Json] = schema.get("anyOf") or schema.get("oneOf") or []
    return options


def _notes(schema: Json) -> list[str]:
    notes = [schema["description"]] if "description" in schema else []
    if values := schema.get("enum") or schema.get("items", {}).get("enum"):
        notes.append(", ".join(f"`{value}`" for value in values) + ".")
    for low, high, unit in _BOUNDS:
        if low in schema and high in schema:
            notes.append(f"{schema[low]:,.10g} to {schema[high]:,.10g}{unit}.")
        elif low in schema:
            notes.append(f"{unit.strip().capitalize() or 'Value'}: at least {schema[low]:,.10g}.")
        elif high in schema:
            notes.append(f"At most {schema[high]:,.10g}{unit}.")
    if (default := schema.get("default")) not in (None, "", [], {}):
        notes.append(f"Default `{default if isinstance(default, str) else json.dumps(default)}`.")
    return notes
