"""Reads the event log from a cursor. Ids rise in commit order, so none is skipped or repeated."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, func, select

from gateway.base import clock, topics
from gateway.base.errors import Detail, Gone, Invalid, NotFound
from gateway.base.ids import first_id_at, is_id, moment_of
from gateway.core.access.login import confirm_caller
from gateway.core.accounts.queries import load_account
from gateway.core.runtime import Runtime
from gateway.db.properties import LAST_PRUNED_EVENT_ID, read_property
from gateway.db.tables.events import events
from gateway.db.tables.stats import hourly_counters
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.events import CATALOGUE, PATTERNS, QR_EVENT

NOW = "now"
_BEFORE_ALL = first_id_at("evt", 0)
# Filters have no index, which would slow every write. One read looks at this many events at most.
_WINDOW = 10_000
# How long a request goes on searching when it was not asked to wait.
_SEARCH_SECONDS = 1
# Signals can be lost, and a token's expiry sends none.
_POLL_SECONDS = 1
_NEWEST = select(func.max(events.c.id))


class Batch(NamedTuple):
    # Each has an `id` and a `body`.
    events: Sequence[Record]
    cursor: str
    # The log goes on past the cursor, though perhaps with nothing that matches.
    has_more: bool


class Feed:
    """One caller's place in the log. Make it with `open`."""

    def __init__(
        self, runtime: Runtime, caller: Caller, cursor: str, wanted: list[ColumnElement[bool]]
    ) -> None:
        self.cursor = cursor
        self._runtime, self._caller, self._wanted = runtime, caller, wanted

    @classmethod
    async def open(
        cls,
        runtime: Runtime,
        caller: Caller,
        *,
        after: str | None,
        account_id: str | None = None,
        patterns: Sequence[str] = (),
        cursor_field: str = "after",
    ) -> "Feed":
        """`after` is a cursor, `now`, or None for the oldest event that is kept."""
        wanted = [caller.visible(events.c.account_id), *_of_types(caller, patterns)]
        if account_id:
            await runtime.db.read(_require_account, caller, account_id)
            wanted.append(events.c.account_id == account_id)
        cursor = await runtime.db.read(_starting_point, after, cursor_field)
        return cls(runtime, caller, cursor, wanted)

    async def next(self, limit: int, wait_seconds: float) -> Batch:
        """Returns once there are events, the wait is over, or the gateway is stopping.

        Raises Unauthenticated when the caller's token has ended, and Gone when retention has
        overtaken the cursor.
        """
        runtime, began = self._runtime, time.monotonic()
        with runtime.bus.watch(topics.EVENTS, topics.ACCESS, topics.STOPPING) as watch:
            while True:
                batch = await runtime.db.read(self._read, limit)
                self.cursor = batch.cursor
                timeout = max(wait_seconds, _SEARCH_SECONDS if batch.has_more else 0)
                remaining = timeout - (time.monotonic() - began)
                if batch.events or remaining <= 0 or runtime.stopping.is_set():
                    return batch
                if not batch.has_more:
                    await watch.wait(min(remaining, _POLL_SECONDS))

    def _read(self, tx: Transaction, limit: int) -> Batch:
        # The end is fixed first, so that what commits during the read is left for the next.
        end = newest = tx.scalar(_NEWEST) or _BEFORE_ALL
        rows: Sequence[Record] = ()
        if newest > self.cursor:
            ahead = select(events.c.id).where(events.c.id > self.cursor).order_by(events.c.id)
            end = min(tx.scalar(ahead.offset(_WINDOW).limit(1)) or newest, newest)
            matching = ahead.add_columns(events.c.body).where(events.c.id <= end, *self._wanted)
            rows = tx.all(matching.limit(limit))
        # These two come last, so that they also cover what happened during the read.
        confirm_caller(tx, self._caller)
        _refuse_if_pruned(tx, self.cursor)
        cursor = rows[-1].id if rows else max(end, self.cursor)
        return Batch(rows, cursor, cursor < newest and (len(rows) == limit or end < newest))


def _of_types(caller: Caller, patterns: Sequence[str]) -> list[ColumnElement[bool]]:
    if faults := [Detail("events", fault) for fault in map(PATTERNS.fault_in, patterns) if fault]:
        raise Invalid(*faults[:20])
    names = PATTERNS.matching(patterns or ["*"])
    if names == {QR_EVENT}:
        caller.require("accounts:manage")
    if not caller.may_pair:
        names -= {QR_EVENT}
    return [] if len(names) == len(CATALOGUE) else [events.c.type.in_(names)]


def _require_account(tx: Transaction, caller: Caller, account_id: str) -> None:
    """A deleted account's events can still be read; its counts show that it existed."""
    counted = select(hourly_counters.c.subject).filter_by(subject=account_id).limit(1)
    if not (caller.sees(account_id) and (load_account(tx, account_id) or tx.first(counted))):
        raise NotFound("account")


def _starting_point(tx: Transaction, after: str | None, field: str) -> str:
    oldest = read_property(tx, LAST_PRUNED_EVENT_ID) or _BEFORE_ALL
    if not after:
        return oldest
    newest: str = max(tx.scalar(_NEWEST) or oldest, oldest)
    if after == NOW:
        return newest
    # A cursor from the future would pass over events in silence until that time.
    if not is_id("evt", after) or (after > newest and moment_of(after) > tx.steady + clock.MINUTE):
        advice = f"Give an event's id or a next_cursor, or `{NOW}` for new events alone."
        raise Invalid.field(field, advice)
    _refuse_if_pruned(tx, after)
    return after


def _refuse_if_pruned(tx: Transaction, cursor: str) -> None:
    if cursor < (read_property(tx, LAST_PRUNED_EVENT_ID) or _BEFORE_ALL):
        raise Gone(
            "CURSOR_EXPIRED",
            "Events after this cursor were older than GATEWAY_RETENTION_DAYS, and are gone. "
            f"Start again without a cursor for the oldest that are kept, or with after={NOW}.",
        )
