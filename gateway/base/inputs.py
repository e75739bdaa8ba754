"""Turns users' JSON into structs, with an error for each field that names the fix."""

import difflib
import re
from typing import Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import UNSET, Struct
from msgspec.structs import FieldInfo, asdict, fields

from gateway.base.errors import Detail, Invalid

T = TypeVar("T")

_MOST_DETAILS = 20
_LOCATED = re.compile(r"(.*?)(?: - at (?:`key` in )?`\$(.*)`)?", re.DOTALL)
_ABOUT_A_FIELD = re.compile(r"Object (contains unknown|missing required) field `(.*)`", re.DOTALL)
_TYPE_WORDS = {
    "str": "a string",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}
_REQUIRED = "This field is required."


class Input(Struct, kw_only=True, forbid_unknown_fields=True):
    """A request's body."""


def given(changes: Struct) -> dict[str, Any]:
    """The fields that a PATCH did not leave out."""
    return {name: value for name, value in asdict(changes).items() if value is not UNSET}


def convert(value: Any, kind: type[T], at: str = "") -> T:
    """`at` is where `value` stands in the request, such as `config`. Raises Invalid."""
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        details = []
        if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, Struct):
            details = _each_field(value, fields(kind), f"{at}." if at else "")
        raise Invalid(*details[:_MOST_DETAILS] or [explain(str(error), kind, at)]) from None


def _each_field(value: dict[str, Any], known: tuple[FieldInfo, ...], prefix: str) -> list[Detail]:
    """msgspec stops at the first fault; a user wants them all."""
    names = [field.encode_name for field in known]
    details = []
    for field in known:
        if field.encode_name in value:
            try:
                convert(value[field.encode_name], field.type, prefix + field.encode_name)
            except Invalid as error:
                details += error.details
        elif field.required:
            details.append(Detail(prefix + field.encode_name, _REQUIRED))
    for name in [name for name in value if name not in names][:_MOST_DETAILS]:
        details.append(Detail(prefix + name[:100], f"Unknown field. {suggest(name, names)}"))
    return details


def suggest(wrong: str, choices: list[str]) -> str:
    if close := difflib.get_close_matches(wrong[:100].lower(), choices, 1):
        return f"Did you mean {close[0]}?"
    return f"Use one of: {', '.join(choices)}." if choices else "Leave it out."


def explain(fault: str, kind: Any, at: str) -> Detail:
    """Puts msgspec's words, about a value of type `kind`, into a user's."""
    located = _LOCATED.fullmatch(fault)
    message, path = (located[1], at + (located[2] or "")) if located else (fault, at)
    if about := _ABOUT_A_FIELD.fullmatch(message):
        path += f".{about[2][:100]}"
        message = _REQUIRED if about[1].startswith("missing") else "Unknown field. Leave it out."
    elif message.startswith("Invalid enum value") and (choices := _choices(kind)):
        message = f"Use one of: {', '.join(choices)}."
    else:
        message = re.sub(r"`([a-z| ]+)`", _type_in_words, message[:200]).rstrip(".") + "."
    return Detail(path.lstrip(".") or "body", message)


def _type_in_words(match: re.Match[str]) -> str:
    return " or ".join(_TYPE_WORDS.get(name, name) for name in match[1].split(" | "))


def _choices(kind: Any) -> list[str]:
    return [
        choice
        for part in get_args(kind)
        for choice in (
            [part] if isinstance(part, str) else _choices(part) if get_origin(part) else []
        )
    ]
