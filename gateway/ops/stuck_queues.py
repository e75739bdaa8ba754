"""Finds ordered queues that have work and nothing due, and makes their first item due."""

from functools import partial

import structlog
from sqlalchemy import func, select

from gateway.base import topics
from gateway.core.messages import send_order
from gateway.core.sending.queue import JOB
from gateway.core.stats import counters
from gateway.db.database import Database
from gateway.db.tables.messages import outbox
from gateway.db.tables.webhooks import deliveries
from gateway.db.transaction import Query, Record, Transaction
from gateway.ops.queues import WORK_QUEUES
from gateway.webhooks import fanout, ordering

log = structlog.get_logger()

_AT_ONCE = 100


def _without_due(lane: Query, *states: object) -> Query:
    grouped = lane.group_by(*lane.selected_columns).limit(_AT_ONCE)
    return grouped.having(*(func.count(each) == 0 for each in states))  # type: ignore[arg-type]


def _start_sends(tx: Transaction, lane: Record) -> None:
    send_order.release_heads(tx, lane.account_id, [lane.chat_id])
    tx.signal(topics.outbox(lane.account_id))


def _start_deliveries(tx: Transaction, lane: Record) -> None:
    ordering.release_heads(tx, lane.webhook_id, [lane.order_key])
    tx.wake(fanout.ACTOR, lane.webhook_id)


# A scheduled send is in no chat's queue before its time.
_CHATS = select(*outbox.c["account_id", "chat_id"]).where(outbox.c.send_at.is_(None))
_ORDERED = select(*deliveries.c["webhook_id", "order_key"]).where(
    deliveries.c.order_key.is_not(None)
)
_QUEUES = [
    (JOB, _without_due(_CHATS, outbox.c.due_at, outbox.c.started_at), _start_sends),
    (fanout.ACTOR, _without_due(_ORDERED, deliveries.c.due_at), _start_deliveries),
    *(
        (
            queue.name,
            _without_due(select(*queue.table.c[queue.order.key]), queue.table.c.due_at),
            lambda tx, lane, queue=queue: queue.start_lane(tx, lane._asdict(), tx.steady),
        )
        for queue in WORK_QUEUES
        if queue.order
    ),
]


async def restart_stuck_queues(db: Database) -> None:
    for job, stuck, start in _QUEUES:
        for lane in await db.read(Transaction.all, stuck):
            log.warning("a queue had work and nothing due", job=job)
            await db.write_unflushed(partial(start, lane=lane))
            await db.write_unflushed(
                counters.count, {counters.CounterKey(counters.OVERDUE, "", job): 1}
            )
