"""Patterns for events: a name, a family such as `message.*`, or `*`."""

from collections.abc import Collection, Iterable

from gateway.events.catalogue import CATALOGUE
from gateway.inputs import suggest


class Patterns:
    """Those of one catalogue."""

    def __init__(self, names: Collection[str]) -> None:
        families = {name[: at + 1] for name in names for at, c in enumerate(name) if c == "."}
        self._matches = {name: frozenset({name}) for name in names} | {
            family + "*": frozenset(name for name in names if name.startswith(family))
            for family in ("", *sorted(families))
        }

    def __contains__(self, pattern: str) -> bool:
        return pattern in self._matches

    def matching(self, patterns: Iterable[str]) -> frozenset[str]:
        """The names of the events that any of the patterns match."""
        return frozenset().union(*(self._matches.get(pattern, ()) for pattern in patterns))

    def fault_in(self, pattern: str) -> str | None:
        if pattern in self:
            return None
        return f"{pattern[:100]!r} is not an event. {suggest(pattern, list(self._matches))}"


PATTERNS = Patterns(CATALOGUE)
