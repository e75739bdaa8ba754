"""What the metrics are made of. All of it is read from SQL, so it covers every process."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from sqlalchemy import ColumnElement, func, select

from gateway.base.ids import moment_of
from gateway.chatwoot.queue import TASKS
from gateway.core.jobs.failed_items import count_by_job
from gateway.core.jobs.progress import stalled_jobs
from gateway.core.jobs.work_queue import Backlog
from gateway.db import nodes
from gateway.db.facts import LAST_BACKUP_AT, read_fact
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.chatwoot import chatwoot_links
from gateway.db.tables.media import media_usage
from gateway.db.tables.messages import outbox
from gateway.db.tables.stats import totals
from gateway.db.tables.webhooks import EXISTING, deliveries, webhooks
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.ops.queues import WORK_QUEUES
from gateway.webhooks import leases


@dataclass
class Queue:
    length: int = 0
    # Milliseconds since the oldest entry was made.
    age: int = 0


@dataclass
class Installation:
    processes: dict[str, int]
    stalled_jobs: list[str]
    # By job.
    set_aside: dict[str, int]
    queues: dict[str, Backlog]
    last_backup_at: int | None


@dataclass
class Readings:
    accounts: Sequence[Record]
    webhooks: Sequence[Record]
    # By a counter's name and subject, the amount under each label.
    totals: defaultdict[tuple[str, str], dict[str, int]]
    backlogs: defaultdict[str, Queue]
    # By active webhook, the milliseconds for which a due delivery has not been taken.
    lags: dict[str, int]
    send_queues: defaultdict[str, Queue]
    media_bytes: dict[str, int]
    # By account that is linked to Chatwoot.
    chatwoot: dict[str, Backlog]
    # None for a token that is limited to some accounts.
    installation: Installation | None


def take_readings(tx: Transaction, caller: Caller) -> Readings:
    """`accounts` and `webhooks` hold those that the caller may see; the rest is for look-up."""
    amounts: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name, subject, label, amount in tx.all(select(totals)):
        amounts[name, subject][label] = amount
    return Readings(
        accounts=tx.all(select(accounts).where(NOT_DELETED, caller.visible(accounts.c.id))),
        webhooks=tx.all(select(webhooks).where(EXISTING, caller.visible(webhooks.c.account_id))),
        totals=amounts,
        backlogs=backlogs(tx),
        lags={key: max(tx.steady - due, 0) for key, due in leases.due(tx)},
        send_queues=_queues(tx, outbox.c.account_id, outbox.c.message_id),
        media_bytes={row.account_id: row.bytes for row in tx.all(select(media_usage))},
        chatwoot={
            each: TASKS.backlog(tx, account_id=each)
            for each in tx.scalars(select(chatwoot_links.c.account_id))
        },
        installation=_installation(tx) if caller.sees(None) else None,
    )


def backlogs(tx: Transaction) -> defaultdict[str, Queue]:
    """By webhook, the deliveries that will be tried, or tried again.

    Counted in the partial indexes, so the finished ones cost nothing, however many they are.
    """
    by = (deliveries.c.webhook_id, deliveries.c.id)
    has_due_time, is_ordered = deliveries.c.due_at.is_not(None), deliveries.c.order_key.is_not(None)
    queues = _queues(tx, *by, has_due_time)
    for webhook_id, held in _queues(tx, *by, is_ordered, deliveries.c.due_at.is_(None)).items():
        queues[webhook_id].length += held.length
        queues[webhook_id].age = max(queues[webhook_id].age, held.age)
    return queues


def _queues(
    tx: Transaction, owner: ColumnElement[str], ids: ColumnElement[str], *where: ColumnElement[bool]
) -> defaultdict[str, Queue]:
    rows = tx.all(select(owner, func.count(), func.min(ids)).where(*where).group_by(owner))
    return defaultdict(
        Queue, {key: Queue(n, max(tx.steady - moment_of(oldest), 0)) for key, n, oldest in rows}
    )


def _installation(tx: Transaction) -> Installation:
    last_backup_at = read_fact(tx, LAST_BACKUP_AT)
    return Installation(
        processes={role: nodes.count_living(tx, role) for role in get_args(nodes.Role)},
        stalled_jobs=stalled_jobs(tx),
        set_aside=count_by_job(tx),
        queues={queue.name: queue.backlog(tx) for queue in WORK_QUEUES},
        last_backup_at=int(last_backup_at) if last_backup_at else None,
    )
