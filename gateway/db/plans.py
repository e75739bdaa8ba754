"""A statement compiled once, to be run at a fraction of SQLAlchemy's cost for each call and row.

`direct` builds on it. Without both, a worker needs a quarter more CPU for each event.

It relies on what SQLAlchemy's compiler offers to dialects (`positiontup`, `binds`, `prefetch` and
each type's `bind_processor`), and on a driver that takes its parameters by position.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from sqlalchemy import Dialect

Conversions = Sequence[tuple[int, Callable[[Any], Any]]]


class Plan:
    """`names` are the parameters that each call will supply."""

    def __init__(self, dialect: Dialect, statement: Any, names: Sequence[str]) -> None:
        compiled = statement.compile(dialect=dialect, column_keys=[*names], for_executemany=True)
        order: list[str] = compiled.positiontup
        binds = [compiled.binds[name] for name in order]
        self.sql: str = compiled.string
        # The places of the values that are lists, as for `IN`.
        self.lists = [place for place, bind in enumerate(binds) if bind.expanding]
        own = {name: compiled.binds[name] for name in order if name not in names}
        # False if only SQLAlchemy can run it, as with a computed default or a built-in list.
        self.is_complete = not compiled.prefetch and not any(
            bind.required or bind.expanding or bind.literal_execute for bind in own.values()
        )
        self._own = {name: bind.effective_value for name, bind in own.items()}
        self._pick: Callable[[Any], tuple[Any, ...]] = (
            itemgetter(*order) if len(order) > 1 else lambda row: tuple(row[name] for name in order)
        )
        self._conversions = [
            (place, convert)
            for place, bind in enumerate(binds)
            if not bind.expanding
            and (convert := bind.type.dialect_impl(dialect).bind_processor(dialect))
        ]

    def parameters(self, rows: Sequence[Mapping[str, Any]]) -> Sequence[tuple[Any, ...]]:
        """In the order of the placeholders, and as the driver takes them."""
        if self._own:
            rows = [{**self._own, **row} for row in rows]
        return converted(list(map(self._pick, rows)), self._conversions)


def converted(rows: list[tuple[Any, ...]], conversions: Conversions) -> list[tuple[Any, ...]]:
    """Applies the types' own conversions, such as to or from JSON, a column at a time."""
    if not (rows and conversions):
        return rows
    columns: list[Any] = list(zip(*rows, strict=True))
    for place, convert in conversions:
        columns[place] = map(convert, columns[place])
    return list(zip(*columns, strict=True))
