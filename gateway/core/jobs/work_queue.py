"""The queue in SQL that features share: leases, retries, order, and setting bad items aside."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import structlog
from sqlalchemy import ColumnElement, Table, delete, exists, false, func, select, true, update

from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.core.jobs import failed_items
from gateway.core.jobs.leases import LEASE, new_token
from gateway.core.jobs.outcomes import (
    INTERNAL_ERROR,
    Decision,
    Done,
    GiveUp,
    Outcome,
    Retry,
    RetryPolicy,
    Wait,
)
from gateway.db import steady_time
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.transaction import Query, Record, Transaction

log = structlog.get_logger()

NEW_ITEM = {"tries": 0, "failures": 0, "lost_leases": 0}
# An item under which this many workers die in a row is taken to be the cause.
_MOST_LOST_LEASES = 8
# The oldest items may be ones that the database refuses to change.
_CANDIDATES, _LOOK_AGAIN = 10, 5 * clock.SECOND
_RESTORED = "It was waiting in a backup, and the old gateway may have done it since."


class Order(NamedTuple):
    """Items with the same `key` columns go one at a time. Only the first has a `due_at`."""

    key: tuple[str, ...]
    sorted_by: tuple[str, ...]


class Claim(NamedTuple):
    item: Record
    # What `prepare` gave, for the handler.
    work: Any


class Backlog(NamedTuple):
    length: int
    # Milliseconds since the oldest item was made.
    age: int
    # Of the oldest item that waits for a retry.
    last_error: str | None = None


class WorkQueue:
    """A table with a time-sortable `id` and `queue_columns`. List each in `ops/queues.py`.

    A feature may end an item at any time, by deleting its row or clearing its `due_at`. The outcome
    of an attempt that is under way is then dropped.
    """

    # Of its actor. It is also the job's name in the metrics and in `doctor`.
    name: str
    table: Table
    retries: RetryPolicy
    order: Order | None = None
    # Each combination of these has its own messages, and its own share of a worker.
    shared_by: tuple[str, ...] = ("account_id",)
    lease = LEASE
    # The items that must not run twice. A restore ends them, since they may have run meanwhile.
    at_most_once: ColumnElement[bool] = false()

    def prepare(self, tx: Transaction, item: Record) -> Outcome | object:
        """Runs in the commit that leases the item. An outcome spares the call to the handler."""
        return item

    def finish(self, tx: Transaction, item: Record) -> None:
        tx.execute(delete(self.table).filter_by(id=item.id))

    def give_up(self, tx: Transaction, item: Record, cause: str) -> None:
        """Makes the failure visible. `finish` follows."""
        failed_items.note(tx, self.name, item.id, cause)

    def abandon(self, tx: Transaction, item: Record, cause: str) -> None:
        """Like `give_up`, for an item that a restore ends."""
        self.give_up(tx, item, cause)

    def change(self, tx: Transaction, item: Record, **values: object) -> Record:
        this = update(self.table).filter_by(id=item.id).returning(self.table)
        return tx.all(this.values(values))[0]

    def add(self, tx: Transaction, rows: Sequence[Mapping[str, Any]], wait: int = 0) -> None:
        due_at = tx.steady + wait
        tx.insert(
            self.table,
            [{**NEW_ITEM, "due_at": None if self.order else due_at, **row} for row in rows],
        )
        for lane in {self._lane(row) for row in rows} if self.order else ():
            self.start_lane(tx, dict(lane), due_at)
        for row in rows:
            tx.wake(self.name, " ".join(row[name] for name in self.shared_by), due_at)

    def due(self, tx: Transaction) -> Iterable[tuple[str, int]]:
        """Each key, with its next try or end of a lease."""
        return [(" ".join(key), at) for at, *key in tx.all(self._due_of_each) if at is not None]

    def claim(self, tx: Transaction, key: str) -> Claim | None:
        """Leases the item that has been due longest, and asks for a job for the next one."""
        due = self._waiting(key).where(self.table.c.due_at <= tx.steady)
        claims: list[Claim | None] = []
        candidates = tx.all(due.order_by(self.table.c.due_at).limit(_CANDIDATES))
        for item in candidates:
            error = failed_items.try_step(tx, lambda it=item: claims.append(self._lease(tx, it)))  # type: ignore[misc]
            if error is None:
                break
            failed_items.note(tx, self.name, item.id, error)
        if (due_at := self.next_due(tx, key)) is not None:
            is_refused = candidates and not claims
            tx.wake(self.name, key, tx.steady + _LOOK_AGAIN if is_refused else due_at)
        return claims[0] if claims else None

    def next_due(self, tx: Transaction, key: str) -> int | None:
        soonest = self._waiting(key).with_only_columns(self.table.c.due_at)
        due_at: int | None = tx.scalar(soonest.order_by(self.table.c.due_at).limit(1))
        return due_at

    def held(self, tx: Transaction, item: Record) -> Record | None:
        """The row as it is now, unless it has ended or its lease has passed on."""
        return tx.first(self._all_waiting.filter_by(id=item.id, lease_token=item.lease_token))

    def renew(self, tx: Transaction, item: Record) -> bool:
        return bool(self.held(tx, item) and self.change(tx, item, due_at=tx.steady + self.lease))

    def settle(self, tx: Transaction, item: Record, result: Outcome | Decision) -> None:
        """Ends the attempt, unless its lease has passed on. Safe to repeat."""
        held = self.held(tx, item)
        if held and callable(result):
            result, held = result(tx, held), self.held(tx, item)
        match result:
            case _ if held is None:
                return
            case Wait():
                self._postpone(tx, held, tx.steady + result.milliseconds, tries=held.tries - 1)
            case Retry() if due_at := self.next_try(tx, held, result):
                if result.cause != held.last_error:
                    log.warning(
                        "job will be retried", job=self.name, item=held.id, why=result.cause
                    )
                failures = held.failures + (not result.is_outage)
                self._postpone(tx, held, due_at, failures=failures, last_error=result.cause)
            case Retry() | GiveUp():
                cause, failed = result.cause, held
                if error := failed_items.try_step(tx, lambda: self.give_up(tx, failed, cause)):
                    failed_items.note(tx, self.name, held.id, error)
                self._end(tx, held)
            case Done():
                if held.failures:
                    failed_items.forget(tx, self.name, held.id)
                self._end(tx, held)

    def next_try(self, tx: Transaction, item: Record, retry: Retry) -> int | None:
        """None when the item's retries are used up."""
        if not retry.is_outage and item.failures >= self.retries.most_retries:
            return None
        wait = self.retries.wait_after(item.tries - 1 if retry.is_outage else item.failures)
        return tx.steady + max(wait, retry.at_least)

    def crashed(self, tx: Transaction, item: Record, error: Exception) -> None:
        """For a fault of the gateway's own, which is retried like any other."""
        failed_items.note(tx, self.name, item.id, error)
        self.settle(tx, item, Retry(INTERNAL_ERROR))

    def retry_now(self, tx: Transaction, **matching: object) -> None:
        idle = update(self.table).filter_by(lease_token=None, **matching)
        idle = idle.where(self.table.c.due_at.is_not(None))
        tx.execute(idle.values(due_at=tx.steady, last_error=None))
        for key, due_at in self.due(tx):
            tx.wake(self.name, key, due_at)

    def restored(self, tx: Transaction, *, may_repeat: bool) -> None:
        """Any item may have run after the backup was made, so none is on its first try."""
        for item in [] if may_repeat else tx.all(self._unfinished.where(self.at_most_once)):
            self.abandon(tx, item, _RESTORED)
            self._end(tx, item)
        untried = update(self.table).where(self._is_unfinished, self.table.c.tries == 0)
        tx.execute(untried.values(tries=1))

    def backlog(self, tx: Transaction, **matching: object) -> Backlog:
        ids, errors = self.table.c.id, self.table.c.last_error
        these = self._unfinished.filter_by(**matching)
        length, oldest = tx.all(these.with_only_columns(func.count(), func.min(ids)))[0]
        failing = self.failing.filter_by(**matching)
        last_error = tx.scalar(failing.with_only_columns(errors).order_by(ids).limit(1))
        return Backlog(length, max(tx.steady - moment_of(oldest), 0) if length else 0, last_error)

    @cached_property
    def failing(self) -> Query:
        return self._all_waiting.where(self.table.c.last_error.is_not(None))

    def _lease(self, tx: Transaction, item: Record) -> Claim | None:
        lost_leases = item.lost_leases + (item.lease_token is not None)
        if not (first := self._first_in_lane(tx, item) if self.order else item):
            return None
        lease = {"due_at": tx.steady + self.lease, "lease_token": new_token()}
        item = self.change(tx, first, tries=first.tries + 1, lost_leases=lost_leases, **lease)
        prepared: list[object] = []
        if lost_leases >= _MOST_LOST_LEASES:
            self.settle(tx, item, GiveUp("No worker could finish it."))
        elif steady_time.is_of_unknown_age(moment_of(item.id)) and tx.first(
            self._unfinished.filter_by(id=item.id).where(self.at_most_once)
        ):
            self.settle(tx, item, Wait(_LOOK_AGAIN))  # It may be too late for it by now.
        elif error := failed_items.try_step(tx, lambda: prepared.append(self.prepare(tx, item))):
            self.crashed(tx, item, error)
        elif isinstance(prepared[0], Outcome):
            self.settle(tx, item, prepared[0])
        else:
            return Claim(item, prepared[0])
        return None

    def _postpone(self, tx: Transaction, item: Record, due_at: int, **values: object) -> None:
        self.change(tx, item, due_at=due_at, lease_token=None, lost_leases=0, **values)

    def _end(self, tx: Transaction, item: Record) -> None:
        self.finish(tx, item)
        if self.order:
            self.start_lane(tx, dict(self._lane(item._asdict())), tx.steady)

    def _lane(self, row: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
        """The columns and values that the items in order with this one share."""
        assert self.order
        return tuple((name, row[name]) for name in self.order.key)

    def _in_order(self, lane: Mapping[str, Any]) -> Query:
        assert self.order
        return select(self.table).filter_by(**lane).order_by(*self.table.c[self.order.sorted_by])

    def start_lane(self, tx: Transaction, lane: Mapping[str, Any], due_at: int) -> None:
        is_started = tx.first(self._all_waiting.filter_by(**lane).limit(1))
        if not is_started and (first := tx.first(self._in_order(lane).limit(1))):
            self.change(tx, first, due_at=due_at)

    def _first_in_lane(self, tx: Transaction, due: Record) -> Record | None:
        """A newer item may sort before the due one. Two lanes that were joined wait for both."""
        lane = dict(self._lane(due._asdict()))
        self.change(tx, due, due_at=None, lease_token=None)
        if tx.first(self._all_waiting.filter_by(**lane).limit(1)):
            return None
        return tx.first(self._in_order(lane).limit(1))

    def _waiting(self, key: str) -> Query:
        return self._all_waiting.filter_by(**dict(zip(self.shared_by, key.split(), strict=True)))

    @cached_property
    def _is_unfinished(self) -> ColumnElement[bool]:
        return true() if self.order else self.table.c.due_at.is_not(None)

    @cached_property
    def _unfinished(self) -> Query:
        """A deleted account's items wait for its removal, and count for nothing."""
        items = select(self.table).where(self._is_unfinished)
        if "account_id" not in self.table.c:
            return items
        return items.where(exists().where(accounts.c.id == self.table.c.account_id, NOT_DELETED))

    @cached_property
    def _all_waiting(self) -> Query:
        return self._unfinished.where(self.table.c.due_at.is_not(None))

    @cached_property
    def _due_of_each(self) -> Query:
        key = [self.table.c[name] for name in self.shared_by]
        soonest = self._all_waiting.with_only_columns(func.min(self.table.c.due_at), *key)
        return soonest.group_by(*key)
