"""Follows the event log from a cursor. Ids rise in commit order, so none is skipped or repeated."""

import time
from collections.abc import Sequence

from sqlalchemy import select

from gateway.base import clock, topics
from gateway.base.errors import Invalid, NotFound
from gateway.base.ids import is_id, moment_of
from gateway.core.accounts.queries import load_account
from gateway.core.events.timeline import newest_id
from gateway.core.feed import reads
from gateway.core.feed.filters import Filter
from gateway.core.feed.reads import NOW, Batch, LogReads, Query
from gateway.core.runtime import Runtime
from gateway.db.tables.stats import hourly_counters
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

# How long a request goes on searching when it was not asked to wait.
_SEARCH_SECONDS = 1
# Signals can be lost, and a token's expiry sends none.
_POLL_SECONDS = 1


class Feed:
    """One caller's place in the log. Make it with `open`."""

    def __init__(self, runtime: Runtime, caller: Caller, cursor: str, wanted: Filter) -> None:
        self.cursor = cursor
        self._runtime, self._caller, self._wanted = runtime, caller, wanted
        self._topics = (*wanted.topics(), topics.ACCESS, topics.STOPPING)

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
        wanted = Filter.of(caller, account_id, patterns)
        if account_id:
            await runtime.db.read(_require_account, caller, account_id)
        cursor = await runtime.db.read(_starting_point, after, cursor_field)
        return cls(runtime, caller, cursor, wanted)

    async def next(self, limit: int, wait_seconds: float) -> Batch:
        """Returns once there are events, the wait is over, or the gateway is stopping.

        Raises Unauthenticated when the caller's token has ended, and Gone when retention has
        overtaken the cursor.
        """
        runtime, began = self._runtime, time.monotonic()
        log = runtime.shared(LogReads)
        with runtime.bus.watch(*self._topics) as watch:
            while True:
                batch = await log.read(self._caller, Query(self.cursor, self._wanted, limit))
                self.cursor = batch.cursor
                timeout = max(wait_seconds, _SEARCH_SECONDS if batch.has_more else 0)
                remaining = timeout - (time.monotonic() - began)
                if batch.events or remaining <= 0 or runtime.stopping.is_set():
                    return batch
                if not batch.has_more:
                    await watch.wait(min(remaining, until_a_poll(_POLL_SECONDS)))


def until_a_poll(seconds: int) -> float:
    """`seconds`, shortened so that all readers poll at the same moments and share one read."""
    return seconds - time.monotonic() % _POLL_SECONDS


def _require_account(tx: Transaction, caller: Caller, account_id: str) -> None:
    """A deleted account's events can still be read; its counts show that it existed."""
    counted = select(hourly_counters.c.subject).filter_by(subject=account_id).limit(1)
    if not (caller.sees(account_id) and (load_account(tx, account_id) or tx.first(counted))):
        raise NotFound("account")


def _starting_point(tx: Transaction, after: str | None, field: str) -> str:
    oldest = reads.oldest_cursor(tx)
    if not after:
        return oldest
    newest = max(newest_id(tx), oldest)
    if after == NOW:
        return newest
    # A cursor from the future would pass over events in silence until that time.
    if not is_id("evt", after) or (after > newest and moment_of(after) > tx.steady + clock.MINUTE):
        advice = f"Give an event's id or a next_cursor, or `{NOW}` for new events only."
        raise Invalid.field(field, advice)
    reads.refuse_if_pruned(after, oldest)
    return after
