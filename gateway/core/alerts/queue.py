"""Emails to admins. An alert commits with its cause, and waits in SQL until it is sent."""

import structlog
from sqlalchemy import delete, func, select, update

from gateway.base import clock
from gateway.base.ids import moment_of, new_id
from gateway.core.jobs import failed_items
from gateway.core.jobs.leases import Leases, backoff
from gateway.db.tables.access import IS_ADMIN, admins
from gateway.db.tables.alerts import emails
from gateway.db.transaction import Record, Transaction

log = structlog.get_logger()

ACTOR, KEY = "email", "outbox"
SEND_SECONDS = 20
_LEASES = Leases(emails, (SEND_SECONDS + 10) * clock.SECOND)
_LONGEST_WAIT, _GIVE_UP_AFTER = 15 * clock.MINUTE, 3 * clock.DAY
_NEXT_DUE = select(func.min(emails.c.due_at))


def alert_admins(tx: Transaction, subject: str, text: str) -> None:
    """Logs the subject, and emails every admin if GATEWAY_SMTP_URL is set. Both are plain text."""
    subject = " ".join(subject.split())[:200]
    log.warning("alert", subject=subject)
    if tx.settings.smtp_url is None:
        return
    email = {
        "subject": subject,
        "text": text,
        "tries": 0,
        "due_at": tx.steady,
        "created_at": tx.now,
    }
    recipients = tx.scalars(select(admins.c.email).where(IS_ADMIN))
    tx.insert(emails, [email | {"id": new_id("eml"), "recipient": each} for each in recipients])
    tx.wake(ACTOR, KEY)


def due(tx: Transaction) -> list[tuple[str, int]]:
    moment = tx.settings.smtp_url and tx.scalar(_NEXT_DUE)
    return [(KEY, moment)] if moment else []


def lease_next(tx: Transaction) -> Record | None:
    return _LEASES.claim(tx, {})


def count_failing(tx: Transaction) -> int:
    return int(tx.scalar(select(func.count()).select_from(emails).where(emails.c.tries > 0)))


def remove(tx: Transaction, email: Record) -> None:
    """Under any lease, however old: an email that was sent need not go again."""
    tx.execute(delete(emails).filter_by(id=email.id))


def note_failure(tx: Transaction, email: Record, error: Exception, *, final: bool) -> None:
    if not _LEASES.held(tx, email):
        return
    final = final or tx.steady - moment_of(email.id) > _GIVE_UP_AFTER
    log.warning("email failed", email_id=email.id, cause=str(error), final=final)
    if final:
        failed_items.note(tx, ACTOR, email.id, error, foreseen=True)
        remove(tx, email)
        return
    wait = backoff(email.tries, _LONGEST_WAIT)
    again = {"tries": email.tries + 1, "due_at": tx.steady + wait, "lease_token": None}
    tx.execute(update(emails).filter_by(id=email.id).values(again))
