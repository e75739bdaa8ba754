"""Reads Meta's JSON, where any field may be absent or of another type. Only `required` raises."""

import json
import math
import re
from typing import Any

import msgspec

from gateway.base import clock
from gateway.model.updates import Unhandled

Fields = dict[str, Any]

_MAX_DEPTH = 24
_MAX_ID_LENGTH = 512
# PostgreSQL refuses the first, and UTF-8 has no form for half a surrogate pair.
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


class UnhandledItem(Exception):
    """The item lacks what an update needs, or is of a kind that has none."""


def decode(raw: bytes | str) -> Any:
    """None for what is not JSON."""
    try:
        return msgspec.json.decode(raw)
    except (ValueError, RecursionError, msgspec.DecodeError):
        pass
    # msgspec refuses a whole batch for one emoji cut in half; the standard library does not.
    try:
        return json.loads(raw if isinstance(raw, str) else raw.decode(errors="replace"))
    except (ValueError, RecursionError):
        return None


def fields(value: Any) -> Fields:
    return value if type(value) is dict else {}


def items(value: Any) -> list[Any]:
    """A lone item in place of a list counts as a list of one, so that it is not lost."""
    if type(value) is list:
        return value
    return [] if value is None else [value]


def first(value: Any) -> Fields:
    return fields(next(iter(items(value)), None))


def text(value: Any) -> str | None:
    """None for the empty string as well."""
    if not value or type(value) is not str:
        return None
    return value if value.isprintable() else _UNSTORABLE.sub("\ufffd", value)


def identifier(value: Any) -> str | None:
    """Meta writes some ids as numbers."""
    if value is None:
        return None
    found = str(value) if type(value) is int else text(value)
    return found if found and len(found) <= _MAX_ID_LENGTH else None


def number(value: Any) -> float | None:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) else None


def moment(value: Any, otherwise: int) -> int:
    """Milliseconds, from WhatsApp's seconds or Instagram's milliseconds."""
    found = None if value is None else number(value)
    if found is None or not 0 < found <= clock.LATEST:
        return otherwise
    return int(found * clock.SECOND if found < 10**11 else found)


def storable(value: Any, depth: int = _MAX_DEPTH) -> Any:
    """A copy that can be encoded and stored, for what is passed on as it came."""
    if isinstance(value, str):
        return text(value) or ""
    if isinstance(value, float):
        return number(value)
    if not isinstance(value, dict | list):
        return value
    if depth == 0:
        return None
    if isinstance(value, list):
        return [storable(item, depth - 1) for item in value]
    return {storable(name): storable(item, depth - 1) for name, item in value.items()}


def required(value: Any) -> str:
    """An id. Raises UnhandledItem."""
    if found := identifier(value):
        return found
    raise UnhandledItem


def unhandled(kind: str, item: Any) -> Unhandled:
    return Unhandled(kind=kind[:80], raw=storable(item))
