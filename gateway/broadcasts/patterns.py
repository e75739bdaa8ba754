"""A broadcast's message, with `{{name}}` for each recipient's own values."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from gateway.core.messages.search_words import folded
from gateway.model.content import Content
from gateway.model.media import MediaRef

_VARIABLE = re.compile(r"\{\{([^{}]{1,100})\}\}")


class Pattern(Struct, kw_only=True):
    content: Content
    media: MediaRef | None
    author: str | None
    typing_seconds: int | None
    # Milliseconds for which the broadcast may stand still before it stops.
    patience: int


def variable_key(name: str) -> str:
    """Names match whatever their case and accents."""
    return folded(" ".join(name.split()))


def variables_in(text: str) -> list[str]:
    return [name.strip() for name in _VARIABLE.findall(text)]


def variables_of(content: Content) -> dict[str, str]:
    """Each variable's name as it is written, by its key."""
    found = variables_in(content.body or "")
    if content.template:
        _each_text(content.template.components, lambda text: found.extend(variables_in(text)))
    return {variable_key(name): name for name in found}


def filled(content: Content, values: Mapping[str, str]) -> Content:
    """`values` are by key. One pass, so a value that looks like a variable stays as it is."""

    def fill(text: str) -> str:
        return _VARIABLE.sub(lambda found: values[variable_key(found[1])], text)

    if template := content.template:
        # Meta refuses line breaks, tabs and runs of spaces in a parameter.
        values = {key: " ".join(value.split()) for key, value in values.items()}
        template = replace(template, components=_each_text(template.components, fill))
    return replace(content, body=content.body and fill(content.body), template=template)


def _each_text(node: Any, change: Callable[[str], object]) -> Any:
    if isinstance(node, dict):
        return {name: _each_text(value, change) for name, value in node.items()}
    if isinstance(node, list):
        return [_each_text(value, change) for value in node]
    return change(node) if isinstance(node, str) else node
