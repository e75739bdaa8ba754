"""Keeps one odd item from failing its neighbours."""

from typing import Any

from gateway.connectors.meta.reading import identifier, storable
from gateway.connectors.updates import Unread


class Odd(Exception):
    """The item lacks what an update needs, or is of a kind that has none."""


def required(value: Any) -> str:
    """An id. Raises Odd."""
    if found := identifier(value):
        return found
    raise Odd


def unread(kind: str, item: Any) -> Unread:
    return Unread(kind=kind[:80], raw=storable(item))
