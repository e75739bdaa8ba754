"""Every work queue. Restores, metrics and the list of problems go through these.

Deliveries and sends have queues of their own, whose backlogs are counted here.
"""

from collections import defaultdict

from sqlalchemy import ColumnElement, func, select

from gateway.ai.queue import REPLIES
from gateway.ai.transcription.queue import TRANSCRIPTIONS
from gateway.base.ids import moment_of
from gateway.chatwoot.queue import TASKS
from gateway.core.alerts.queue import EMAILS
from gateway.core.jobs.work_queue import Backlog, WorkQueue
from gateway.core.media.downloads import DOWNLOADS
from gateway.db.tables.webhooks import deliveries
from gateway.db.transaction import Transaction

WORK_QUEUES: tuple[WorkQueue, ...] = (EMAILS, DOWNLOADS, TRANSCRIPTIONS, REPLIES, TASKS)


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


def waiting(
    tx: Transaction, owner: ColumnElement[str], ids: ColumnElement[str], *where: ColumnElement[bool]
) -> defaultdict[str, Backlog]:
    rows = tx.all(select(owner, func.count(), func.min(ids)).where(*where).group_by(owner))
    found = {key: Backlog(n, max(tx.steady - moment_of(oldest), 0)) for key, n, oldest in rows}
    return defaultdict(lambda: Backlog(0, 0), found)
