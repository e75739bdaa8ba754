"""Turns users' JSON into structs, with an error for each field that names the fix."""

import difflib
import re
from datetime import datetime
from typing import Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import UNSET, Struct
from msgspec.structs import FieldInfo, asdict, fields

from gateway.base import clock
from gateway.base.errors import Detail, Invalid

T = TypeVar("T")

MAX_DEPTH = 32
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


def moment(typed: str, field: str) -> int:
    """The time in `field`: an ISO 8601 date or time, in UTC unless it says. Raises Invalid."""
    try:
        return clock.millis(datetime.fromisoformat(typed.strip().upper()))
    except ValueError:
        advice = "Give a date or a time, such as 2026-05-25 or 2026-05-25T14:30:00Z."
        raise Invalid.field(field, advice) from None


def parse_json(raw: bytes) -> Any:
    """Also reads UTF-16 and byte-order marks, as Windows tools write them. Raises Invalid."""
    too_deep = Invalid.field("body", f"JSON may be nested {MAX_DEPTH} levels deep at most.")
    try:
        wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        value = msgspec.json.decode(
            raw.decode("utf-16") if wide else raw.removeprefix(b"\xef\xbb\xbf")
        )
    except RecursionError:
        raise too_deep from None
    except UnicodeError:
        raise Invalid.field("body", "This is not UTF-8 text. Send JSON as UTF-8.") from None
    except msgspec.DecodeError as error:
        raise Invalid.field(
            "body", f"{error}. Send a JSON object, with double quotes and no trailing comma."
        ) from None
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
        if not level:
            return value
    raise too_deep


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
