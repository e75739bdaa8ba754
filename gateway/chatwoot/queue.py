"""The work that waits, in SQL: one queue for each chat and direction, and one task at a time."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import delete, func, select, update

from gateway.base import clock
from gateway.base.ids import new_id
from gateway.core.jobs.leases import RENEW_SECONDS, Leases, backoff, new_token
from gateway.db.tables.chatwoot import chatwoot_tasks as tasks
from gateway.db.transaction import Record, Transaction

ACTOR = "chatwoot"
TO_CHATWOOT, TO_WHATSAPP = "to_chatwoot", "to_whatsapp"
# Chatwoot may be at work on a request whose sender has gone. It gives one up after 15 s.
STILL_WORKING = 20 * clock.SECOND
# So a lease outlasts the post of a worker that died, and the next try finds the message.
LEASES = Leases(tasks, STILL_WORKING + RENEW_SECONDS * clock.SECOND)

# The first four go to Chatwoot, and the others to WhatsApp.
Kind = Literal["show", "status", "remove", "refusal", "send", "retry", "delete"]

_LONGEST_WAIT = 30 * clock.SECOND
# Chatwoot's webhooks overtake each other. In this time they are put back in order.
_SORTING_TIME = 400
_IS_FIRST = tasks.c.due_at.is_not(None)
_FIRSTS = select(*tasks.c["account_id", "direction", "chat_id", "due_at"]).where(_IS_FIRST)


class Queue(NamedTuple):
    account_id: str
    direction: str
    chat_id: str

    @classmethod
    def of(cls, task: Record) -> "Queue":
        return cls(task.account_id, task.direction, task.chat_id)

    @classmethod
    def parse(cls, key: str) -> "Queue":
        owner, _, chat_id = key.partition("/")
        account_id, _, direction = owner.partition(" ")
        return cls(account_id, direction, chat_id)

    @property
    def key(self) -> str:
        """Each direction has its own share of a worker, so a slow Chatwoot delays no answer."""
        return f"{self.account_id} {self.direction}/{self.chat_id}"


class NewTask(NamedTuple):
    queue: Queue
    kind: Kind
    payload: Any
    position: int = 0


class Backlog(NamedTuple):
    length: int
    # Milliseconds since the oldest task was made.
    age: int
    last_error: str | None


def add(tx: Transaction, new: Sequence[NewTask]) -> None:
    if not new:
        return
    rows, newest = [], tx.scalar(select(func.max(tasks.c.id)))
    for queue, kind, payload, position in new:
        newest = new_id("cwt", after=newest)
        task = {"id": newest, "kind": kind, "payload": payload, "position": position}
        rows.append(queue._asdict() | task | {"tries": 0, "refusals": 0, "created_at": tx.steady})
    tx.insert(tasks, rows)
    for queue in {each.queue for each in new}:
        _start(tx, queue, _SORTING_TIME if queue.direction == TO_WHATSAPP else 0)
        tx.wake(ACTOR, queue.key)


def due(tx: Transaction) -> list[tuple[str, int]]:
    return [(Queue.of(row).key, row.due_at) for row in tx.all(_FIRSTS)]


def next_due(tx: Transaction, queue: Queue) -> int | None:
    """Two queues that were joined wait for both their first tasks."""
    latest = select(func.max(tasks.c.due_at)).filter_by(**queue._asdict()).where(_IS_FIRST)
    moment: int | None = tx.scalar(latest)
    return moment


def claim(tx: Transaction, queue: Queue) -> Record | None:
    moment = next_due(tx, queue)
    if moment is None or moment > tx.steady:
        return None
    firsts = update(tasks).filter_by(**queue._asdict()).where(_IS_FIRST)
    tx.execute(firsts.values(due_at=None, lease_token=None))
    lease = {"due_at": tx.steady + LEASES.duration, "lease_token": new_token()}
    first = update(tasks).filter_by(id=_first_id(tx, queue)).returning(tasks)
    return tx.first(first.values(tries=tasks.c.tries + 1, **lease))


def finish(tx: Transaction, task: Record) -> Record | None:
    """Gives the task as it was last, or None if its lease has passed on."""
    if held := LEASES.held(tx, task):
        tx.execute(delete(tasks).filter_by(id=task.id))
        _start(tx, Queue.of(held))
    return held


def postpone(
    tx: Transaction, task: Record, cause: str | None, *, least: int = 0, refused: bool = False
) -> None:
    wait = max(backoff(task.refusals if refused else task.tries - 1, _LONGEST_WAIT), least)
    again = {"due_at": tx.steady + wait, "lease_token": None, "last_error": cause}
    held = update(tasks).filter_by(id=task.id, lease_token=task.lease_token)
    tx.execute(held.values(refusals=task.refusals + refused, **again))


def retry_now(tx: Transaction, account_id: str) -> None:
    waiting = update(tasks).filter_by(account_id=account_id, lease_token=None).where(_IS_FIRST)
    tx.execute(waiting.values(due_at=tx.steady, last_error=None))


def backlog(tx: Transaction, account_id: str) -> Backlog:
    size = select(func.count(), func.min(tasks.c.created_at)).where(
        tasks.c.account_id == account_id
    )
    length, oldest = tx.all(size)[0]
    errors = select(tasks.c.last_error).filter_by(account_id=account_id)
    errors = errors.where(_IS_FIRST, tasks.c.last_error.is_not(None))
    last_error = tx.scalar(errors.order_by(tasks.c.id).limit(1))
    return Backlog(length, max(tx.steady - oldest, 0) if length else 0, last_error)


def _first_id(tx: Transaction, queue: Queue) -> str | None:
    in_order = select(tasks.c.id).filter_by(**queue._asdict())
    first: str | None = tx.scalar(in_order.order_by(tasks.c.position, tasks.c.id).limit(1))
    return first


def _start(tx: Transaction, queue: Queue, wait: int = 0) -> None:
    if next_due(tx, queue) is None and (first := _first_id(tx, queue)):
        tx.execute(update(tasks).filter_by(id=first).values(due_at=tx.steady + wait))
