"""Feeds each running broadcast into the send queue, a few seconds' worth at a time.

A recipient's message is made in the commit that marks the recipient, so none is made twice.
"""

from collections.abc import Sequence

import msgspec
from sqlalchemy import bindparam, delete, select, update

from gateway.base import clock
from gateway.broadcasts import states
from gateway.broadcasts.patterns import Pattern, filled
from gateway.core.accounts.queries import load_account
from gateway.core.jobs.outcomes import Done, Outcome, RetryPolicy, Wait, doubling
from gateway.core.jobs.work_queue import WorkQueue
from gateway.core.messages.aliases import current_ids
from gateway.core.sending.estimates import sends_per_minute
from gateway.core.sending.queue import Outgoing, enqueue_all
from gateway.core.sending.send_times import ScheduleClock
from gateway.db import steady_time
from gateway.db.tables.broadcasts import broadcast_recipients as recipients
from gateway.db.tables.broadcasts import broadcasts
from gateway.db.transaction import Record, Transaction

# How many of its messages may be in the send queue: at first, and at most. It starts with few, so
# that a message which fails for everyone uses up little of the list.
_FIRST_WINDOW, _LARGEST_WINDOW, _AT_ONCE = 10, 400, 100
_WINDOW_LASTS = 4 * clock.SECOND
_SHORTEST_WAIT, _LONGEST_WAIT = 250, 2 * clock.SECOND
# Its messages expire this much later than it stops, so that standing still fails none of them.
_GRACE = 10 * clock.MINUTE
_STOOD_STILL = (
    "It could not go on for a long time, because the account or the gateway was offline or the "
    "queue was full. Check that its message is still right."
)
_RESTORED = (
    "It was restored from a backup. If the old gateway went on after the backup, resuming sends "
    "the message to those people again."
)
_MARK = update(recipients).where(
    recipients.c.broadcast_id == bindparam("broadcast"), recipients.c.position == bindparam("place")
)


class _Broadcasts(WorkQueue):
    """A step needs no I/O, so `prepare` does all of it."""

    name, table = states.ACTOR, broadcasts
    retries = RetryPolicy(doubling(clock.MINUTE), 10)

    def __init__(self) -> None:
        self.schedule_clock = ScheduleClock()

    def prepare(self, tx: Transaction, item: Record) -> Outcome:
        account = load_account(tx, item.account_id)
        if item.status == "preparing" or account is None:
            return Done()
        if item.status == "scheduled":
            if (left := item.send_at - self.schedule_clock.now(tx)) > 0:
                return Wait(min(left, clock.MINUTE))  # The wall clock may be set meanwhile.
            item = self.change(tx, item, status="running", moved_at=tx.steady + left)
        pending = select(recipients).filter_by(broadcast_id=item.id, status="pending")
        pending = pending.order_by(recipients.c.position)
        waiting = len(states.in_send_queue(tx, item.id))
        if not waiting and not tx.first(pending.limit(1)):
            return Done()
        pattern = msgspec.convert(item.pattern, Pattern)
        if tx.steady - item.moved_at > pattern.patience:
            states.stop(tx, item.id, _STOOD_STILL)
            return Done()
        if account.status != "connected" or steady_time.is_of_unknown_age(item.moved_at):
            return Wait(_LONGEST_WAIT)
        rate = sends_per_minute(tx, account)
        window = min(max(_FIRST_WINDOW, item.queued // 2), _LARGEST_WINDOW)
        room = (min(window, 2 + rate * _WINDOW_LASTS // clock.MINUTE) if rate else window) - waiting
        if room > 0 and (rows := tx.all(pending.limit(min(room, _AT_ONCE)))):
            _make_messages(tx, account, item.id, pattern, rows)
            moved = {"queued": item.queued + len(rows), "moved_at": tx.steady}
            self.change(tx, item, failures=0, last_error=None, **moved)
            if len(rows) == _AT_ONCE:
                return Wait(0)
        return Wait(min(max(clock.MINUTE // rate if rate else 0, _SHORTEST_WAIT), _LONGEST_WAIT))

    def finish(self, tx: Transaction, item: Record) -> None:
        tx.execute(delete(broadcasts).filter_by(id=item.id, status="preparing"))
        if tx.first(select(broadcasts.c.id).filter_by(id=item.id, status="running")):
            states.end(tx, item.id, "completed")

    def give_up(self, tx: Transaction, item: Record, cause: str) -> None:
        states.stop(tx, item.id, cause)

    def restored(self, tx: Transaction, *, may_repeat: bool) -> None:
        """The old gateway may have started, resumed or finished any that was not for later."""
        is_due = (broadcasts.c.status == "scheduled") & (broadcasts.c.send_at <= tx.now)
        begun = select(broadcasts.c.id).where(
            broadcasts.c.status.in_(("running", "stopped")) | is_due
        )
        for broadcast_id in tx.scalars(begun):
            states.stop(tx, broadcast_id, _RESTORED)


BROADCASTS = _Broadcasts()


def _make_messages(
    tx: Transaction, account: Record, broadcast_id: str, pattern: Pattern, rows: Sequence[Record]
) -> None:
    today = current_ids(tx, account.id, [row.chat_id for row in rows])
    batch = [
        Outgoing(
            today[row.chat_id],
            filled(pattern.content, row.variables or {}),
            "broadcast",
            lifetime=pattern.patience + _GRACE,
            media=pattern.media,
            author=pattern.author,
            typing_seconds=pattern.typing_seconds,
            promotional=True,
            broadcast_id=broadcast_id,
        )
        for row in rows
    ]
    same = {"broadcast": broadcast_id, "status": "queued", "variables": None}
    made = zip(rows, enqueue_all(tx, account, batch), strict=True)
    tx.each(_MARK, [same | {"place": r.position, "message_id": m.message_id} for r, m in made])
