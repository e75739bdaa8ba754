"""Patterns for events: a name, a family such as `message.*`, or `*`."""

from collections.abc import Iterable

from gateway.events.catalogue import CATALOGUE
from gateway.inputs import suggest


def _all_patterns() -> dict[str, frozenset[str]]:
    families = {name[: at + 1] for name in CATALOGUE for at, c in enumerate(name) if c == "."}
    return {name: frozenset({name}) for name in CATALOGUE} | {
        family + "*": frozenset(name for name in CATALOGUE if name.startswith(family))
        for family in ("", *sorted(families))
    }


_PATTERNS = _all_patterns()


def matching(patterns: Iterable[str]) -> frozenset[str]:
    """The names of the events that any of the patterns match."""
    return frozenset().union(*(_PATTERNS.get(pattern, ()) for pattern in patterns))


def fault_in(pattern: str) -> str | None:
    if pattern in _PATTERNS:
        return None
    return f"{pattern[:100]!r} is not an event. {suggest(pattern, list(_PATTERNS))}"
