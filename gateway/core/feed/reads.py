"""Reads the log for all the readers that ask at the same time, with as few statements as can be."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, select

from gateway.base.errors import GatewayError, Gone
from gateway.base.ids import first_id_at
from gateway.core.access.open_requests import ended_callers
from gateway.core.events.timeline import newest_id
from gateway.core.feed.filters import Filter
from gateway.db.database import Database
from gateway.db.facts import LAST_PRUNED_EVENT_ID, read_fact
from gateway.db.shared_reads import SharedReads
from gateway.db.tables.events import events
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller

NOW = "now"
# Filters have no index, which would slow every write. One read looks at this many events at most.
_WINDOW = 10_000
_AHEAD = select(events.c.id).where(events.c.id > bindparam("cursor")).order_by(events.c.id)
_END_OF_WINDOW = _AHEAD.offset(_WINDOW).limit(1)
_IN_WINDOW = (events.c.id > bindparam("cursor"), events.c.id <= bindparam("end"))
_BODIES = select(events.c.id, events.c.body).where(*_IN_WINDOW).order_by(events.c.id)
_KINDS = select(events.c.account_id, events.c.type).where(*_IN_WINDOW).distinct()


class Query(NamedTuple):
    cursor: str
    filter: Filter
    limit: int


class Batch(NamedTuple):
    # Each has an `id` and a `body`.
    events: Sequence[Record]
    cursor: str
    # The log goes on past the cursor, though perhaps with nothing that matches.
    has_more: bool


class _Answers(NamedTuple):
    batches: dict[Query, Batch]
    ended: dict[Caller, GatewayError]
    oldest_cursor: str


class LogReads:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._asked: list[tuple[Caller, Query]] = []
        self._reads: SharedReads[_Answers] = SharedReads()

    async def read(self, caller: Caller, query: Query) -> Batch:
        """Raises Unauthenticated or Gone."""
        self._asked.append((caller, query))
        answers = await self._reads.get("", self._read_asked)
        if caller in answers.ended:
            raise answers.ended[caller]
        refuse_if_pruned(query.cursor, answers.oldest_cursor)
        return answers.batches[query]

    async def _read_asked(self) -> _Answers:
        asked, self._asked = self._asked, []
        return await self._db.read(_answer, asked)


def oldest_cursor(tx: Transaction) -> str:
    return read_fact(tx, LAST_PRUNED_EVENT_ID) or first_id_at("evt", 0)


def refuse_if_pruned(cursor: str, oldest: str) -> None:
    if cursor < oldest:
        raise Gone(
            "CURSOR_EXPIRED",
            "Events after this cursor were older than GATEWAY_RETENTION_DAYS, and were deleted. "
            f"Start again without a cursor for the oldest that are kept, or with after={NOW}.",
        )


def _answer(tx: Transaction, asked: Sequence[tuple[Caller, Query]]) -> _Answers:
    # The end is fixed first, so that what commits during the read is left for the next.
    newest = newest_id(tx)
    by_cursor: defaultdict[str, set[Query]] = defaultdict(set)
    for _, query in asked:
        by_cursor[query.cursor].add(query)
    batches: dict[Query, Batch] = {}
    for cursor, queries in by_cursor.items():
        batches |= _read_from(tx, cursor, newest, queries)
    # Credentials and retention are checked last, to cover changes during the read.
    return _Answers(batches, ended_callers(tx, {caller for caller, _ in asked}), oldest_cursor(tx))


def _read_from(
    tx: Transaction, cursor: str, newest: str, queries: Collection[Query]
) -> dict[Query, Batch]:
    if newest <= cursor:
        return dict.fromkeys(queries, Batch((), cursor, has_more=False))
    end = min(tx.scalar(_END_OF_WINDOW, {"cursor": cursor}) or newest, newest)
    window = {"cursor": cursor, "end": end}
    batches = dict.fromkeys(queries, Batch((), end, has_more=end < newest))
    if len(queries) > 1:
        kinds = tx.all(_KINDS, window)
        queries = [each for each in queries if any(each.filter.matches(*kind) for kind in kinds)]
    for query in queries:
        if rows := tx.all(_BODIES.where(*query.filter.conditions()).limit(query.limit), window):
            has_more = rows[-1].id < newest and (len(rows) == query.limit or end < newest)
            batches[query] = Batch(rows, rows[-1].id, has_more)
    return batches
