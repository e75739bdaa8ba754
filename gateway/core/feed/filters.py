"""Which events a reader wants."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from sqlalchemy import ColumnElement

from gateway.base import topics
from gateway.base.errors import Detail, Invalid
from gateway.db.tables.events import events
from gateway.model.caller import Caller
from gateway.model.events import CATALOGUE, PATTERNS, QR_EVENT


class Filter(NamedTuple):
    # None: all of them.
    account_ids: frozenset[str] | None
    types: frozenset[str] | None

    @classmethod
    def of(cls, caller: Caller, account_id: str | None, patterns: Sequence[str]) -> "Filter":
        """Whether the caller may see `account_id` is not checked here."""
        if faults := [Detail("events", each) for each in map(PATTERNS.fault_in, patterns) if each]:
            raise Invalid(*faults[:20])
        names = PATTERNS.matching(patterns or ["*"])
        if names == {QR_EVENT}:
            caller.require("accounts:manage")
        if not caller.may_pair:
            names -= {QR_EVENT}
        return cls(
            frozenset([account_id]) if account_id else caller.account_ids,
            None if len(names) == len(CATALOGUE) else frozenset(names),
        )

    def matches(self, account_id: str | None, event_type: str) -> bool:
        return (self.account_ids is None or account_id in self.account_ids) and (
            self.types is None or event_type in self.types
        )

    def conditions(self) -> list[ColumnElement[bool]]:
        """`matches`, in SQL."""
        chosen = ((events.c.account_id, self.account_ids), (events.c.type, self.types))
        return [column.in_(values) for column, values in chosen if values is not None]

    def topics(self) -> list[str]:
        """One of these is signalled for each event that matches."""
        # Most tokens get all but QR codes, which are too rare to be worth a topic for each type.
        has_most = self.types is None or len(self.types) >= len(CATALOGUE) - 1
        types = None if has_most else self.types
        return [
            topics.events(*pair) for pair in product(self.account_ids or [None], types or [None])
        ]
