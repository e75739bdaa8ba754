"""Every work queue. Restores, metrics and the list of problems go through these.

Deliveries and sends have queues of their own, whose backlogs are counted here.
"""

from collections import defaultdict

from sqlalchemy import ColumnElement, func, select

from gateway.ai.queue import REPLIES
from gateway.ai.transcription.queue import TRANSCRIPTIONS
from gateway.base.ids import moment_of
from gateway.broadcasts.queue import BROADCASTS
from gateway.chatwoot.queue import TASKS
from gateway.core.alerts.queue import EMAILS
from gateway.core.jobs.work_queue import Backlog, WorkQueue
from gateway.core.media.downloads import DOWNLOADS
from gateway.core.messages.send_order import BROADCAST
from gateway.db.tables.messages import outbox
from gateway.db.tables.webhooks import deliveries
from gateway.db.transaction import Transaction

WORK_QUEUES: tuple[WorkQueue, ...] = (EMAILS, DOWNLOADS, TRANSCRIPTIONS, REPLIES, TASKS, BROADCASTS)


def backlogs(tx: Transaction, *where: ColumnElement[bool]) -> defaultdict[str, Backlog]:
    """By webhook, the deliveries that will be tried, or tried again.

    Counted in the partial indexes, so the finished ones cost nothing, however many they are.
    """
    by, due_at = (deliveries.c.webhook_id, deliveries.c.id), deliveries.c.due_at
    found = waiting(tx, *by, due_at.is_not(None), *where)
    in_line = waiting(tx, *by, deliveries.c.order_key.is_not(None), due_at.is_(None), *where)
    for key, held in in_line.items():
        found[key] = Backlog(found[key].length + held.length, max(found[key].age, held.age))
    return found


def send_backlogs(tx: Transaction) -> defaultdict[str, Backlog]:
    """By account, without broadcasts and schedules. One whose time has come is as old as that."""
    since = func.coalesce(outbox.c.expires_at - outbox.c.lifetime, tx.steady)
    counted = select(outbox.c.account_id, func.count(), func.min(since))
    # Entries of earlier releases have no lifetime.
    counted = counted.add_columns(func.min(outbox.c.message_id).filter(outbox.c.lifetime.is_(None)))
    found = defaultdict[str, Backlog](lambda: Backlog(0, 0))
    rows = tx.all(counted.where(outbox.c.priority < BROADCAST).group_by(outbox.c.account_id))
    for account_id, length, oldest, oldest_id in rows:
        oldest = min(oldest, moment_of(oldest_id)) if oldest_id else oldest
        found[account_id] = Backlog(length, max(tx.steady - oldest, 0))
    return found


def waiting(
    tx: Transaction, owner: ColumnElement[str], ids: ColumnElement[str], *where: ColumnElement[bool]
) -> defaultdict[str, Backlog]:
    rows = tx.all(select(owner, func.count(), func.min(ids)).where(*where).group_by(owner))
    found = {key: Backlog(n, max(tx.steady - moment_of(oldest), 0)) for key, n, oldest in rows}
    return defaultdict(lambda: Backlog(0, 0), found)
