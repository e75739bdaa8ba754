"""The templates' filters."""

import re
from collections.abc import Mapping
from http.client import responses
from typing import Any

import msgspec
from markupsafe import Markup, escape

from gateway.base import clock
from gateway.base.words import plural
from gateway.model import addresses

_JSON_TOKEN = re.compile(
    r'(?P<key>"(?:[^"\\]|\\.)*"(?=:))|(?P<text>"(?:[^"\\]|\\.)*")|(?P<value>[\w.+-]+)'
)
_CODE = re.compile(r"`([^`]+)`")


def count(amount: int) -> str:
    return f"{amount:,}"


def compact(amount: float) -> str:
    for size, suffix in ((10**6, "M"), (10**3, "k")):
        if amount >= size:
            return f"{amount / size:.3g}{suffix}"
    return f"{amount:g}"


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(share * 1000) / 10:g}%"


def duration(milliseconds: float) -> str:
    for size, unit in ((clock.HOUR, "h"), (clock.MINUTE, "min"), (clock.SECOND, "s")):
        if milliseconds >= size:
            return f"{round(milliseconds / size, 1):g} {unit}"
    return f"{milliseconds:.0f} ms"


def phone(digits: str) -> str:
    return f"+{digits}"


def chat_name(chat_id: str) -> str:
    """For a chat or a person that has no name."""
    if digits := addresses.phone_number_of(chat_id):
        return phone(digits)
    user, server = addresses.split(chat_id)
    kinds = {addresses.GROUP: "Group", addresses.INSTAGRAM: "Instagram user"}
    return f"{kinds.get(server, 'Hidden number')} …{user[-4:]}"


def status_line(code: int) -> str:
    return f"{code} {responses.get(code, '')}".strip()


def initials(name: str) -> str:
    return "".join(word[0] for word in name.split()[:2] if word[0].isalpha()).upper()


def quoted(name: str) -> str:
    """For a sentence in plain text: a right-to-left name must not turn the rest around."""
    return f"“\N{FIRST STRONG ISOLATE}{name}\N{POP DIRECTIONAL ISOLATE}”"


def attributes(values: Mapping[str, object]) -> Markup:
    """`data_keep=True` gives `data-keep=""`. None and False give nothing."""
    return Markup(" ").join(
        Markup('{}="{}"').format(name.replace("_", "-"), "" if value is True else value)
        for name, value in values.items()
        if value is not None and value is not False
    )


def with_code(text: str) -> Markup:
    """Sets what stands in backticks as code."""
    return Markup(_CODE.sub(r"<code>\1</code>", str(escape(text))))


def pretty_json(value: Any) -> str:
    return msgspec.json.format(msgspec.json.encode(value), indent=2).decode()


def highlighted(json: str) -> Markup:
    parts: list[str] = []
    done = 0
    for token in _JSON_TOKEN.finditer(json):
        span = Markup('<bdi class="json-{}">{}</bdi>').format(token.lastgroup, token[0])
        parts += (json[done : token.start()], span)
        done = token.end()
    return Markup().join([*parts, json[done:]])


FILTERS = (
    count,
    plural,
    percent,
    duration,
    phone,
    chat_name,
    status_line,
    initials,
    quoted,
    attributes,
    with_code,
    pretty_json,
    highlighted,
)
