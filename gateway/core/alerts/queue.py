"""Emails to admins. Each waits in SQL until it is sent."""

import structlog
from sqlalchemy import select

from gateway.base import clock
from gateway.base.ids import new_id
from gateway.core.jobs.outcomes import RetryPolicy, Wait, doubling
from gateway.core.jobs.work_queue import WorkQueue
from gateway.db.tables.access import IS_ADMIN, admins
from gateway.db.tables.alerts import emails
from gateway.db.transaction import Record, Transaction

log = structlog.get_logger()


class _Emails(WorkQueue):
    name, table, shared_by = "email", emails, ()
    # About three days.
    retries = RetryPolicy(doubling(15 * clock.MINUTE), 296)

    def prepare(self, tx: Transaction, item: Record) -> Wait | Record:
        return item if tx.settings.smtp_url else Wait(clock.MINUTE)


EMAILS = _Emails()


def alert_admins(tx: Transaction, subject: str, text: str) -> None:
    """Logs the subject, and emails every admin if GATEWAY_SMTP_URL is set. Both are plain text.

    Call it for an event. A state that lasts is a `Problem`, which is mailed from the list.
    """
    subject = " ".join(subject.split())[:200]
    log.warning("alert", subject=subject)
    if tx.settings.smtp_url is None:
        return
    email = {"subject": subject, "text": text, "created_at": tx.now}
    recipients = tx.scalars(select(admins.c.email).where(IS_ADMIN))
    EMAILS.add(tx, [email | {"id": new_id("eml"), "recipient": each} for each in recipients])
