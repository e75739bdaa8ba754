"""Refuses a misspelt filter, which would otherwise give a list that is not filtered."""

import difflib
import re
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, urlencode

from litestar.connection import ASGIConnection
from litestar.handlers import BaseRouteHandler
from litestar.params import ParameterKwarg

from gateway.base.coercion import MAX_ITEMS, coerce
from gateway.base.errors import Invalid

_MOST_CHECKED = 50
# What other APIs call the same thing.
_OTHER_NAMES = {
    "q": ("query", "search"),
    "chat_id": ("chatjid", "jid", "phone", "phonenumber", "number", "from", "to"),
    "since": ("from",),
    "until": ("to",),
    "cursor": ("nextcursor",),
    "after": ("cursor", "nextcursor"),
    "limit": ("perpage", "pagesize"),
    "events": ("eventtype", "type"),
    "event_type": ("event", "type"),
}
_EVENT_NAMES = ("events", "event_type")


async def check_query(
    connection: ASGIConnection[Any, Any, Any, Any], handler: BaseRouteHandler
) -> None:
    """Also lets choices and event names match in any case. Other parameters stay ignored."""
    if not (query := connection.scope["query_string"]):
        return
    own = _parameters(handler)
    given = parse_qsl(query.decode("latin-1"))
    if len(given) > MAX_ITEMS:
        raise Invalid.field("query", f"Give {MAX_ITEMS} parameters at most.")
    names = dict(given)
    for name in [name for name in names if name not in own][:_MOST_CHECKED]:
        if (meant := _meant(name[:100], own)) and meant not in names:
            raise Invalid.field(name[:100], f"Unknown parameter. Did you mean {meant}?")
    read = [(name, _in_own_case(name, value, own)) for name, value in given]
    if read != given:
        connection.scope["query_string"] = urlencode(read).encode()


@cache
def _parameters(handler: BaseRouteHandler) -> dict[str, Any]:
    """The type of each query parameter, by name."""
    declared = dict(handler.parsed_fn_signature.parameters)
    for name, dependency in handler.resolve_dependencies().items():
        if declared.pop(name, None):
            declared |= dependency.parsed_fn_signature.parameters
    return {
        kwarg.name or name: field.annotation
        for name, field in declared.items()
        if isinstance(kwarg := field.kwarg_definition, ParameterKwarg)
        and kwarg.param_type == "query"
    }


def _in_own_case(name: str, value: str, own: dict[str, Any]) -> str:
    if name not in own:
        return value
    if name in _EVENT_NAMES:
        return value.lower()
    choice = coerce(value, own[name])
    return choice if isinstance(choice, str) else value


def _meant(name: str, own: dict[str, Any]) -> str | None:
    spellings = {
        other: each for each, others in _OTHER_NAMES.items() if each in own for other in others
    }
    spellings |= {_letters(each.removesuffix("_id")): each for each in own}
    spellings |= {_letters(each): each for each in own}
    close = difflib.get_close_matches(_letters(name), spellings, 1, cutoff=0.82)
    return spellings[close[0]] if close else None


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower().removeprefix("amp;").removeprefix("filter["))
