"""Emails to admins. An alert commits with its cause, and waits in SQL until it is sent."""

import structlog
from sqlalchemy import delete, func, select, update

from gateway import clock
from gateway.alerts.tables import emails
from gateway.auth.tables import admins
from gateway.db.transaction import Record, Transaction
from gateway.ids import moment_of, new_id

log = structlog.get_logger()

ACTOR, KEY = "email", "outbox"
SEND_SECONDS = 20
_LEASE = (SEND_SECONDS + 10) * clock.SECOND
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
    recipients = tx.scalars(select(admins.c.email))
    tx.insert(emails, [email | {"id": new_id("eml"), "recipient": each} for each in recipients])
    tx.wake(ACTOR, KEY)


def due(tx: Transaction) -> list[tuple[str, int]]:
    moment = tx.settings.smtp_url and tx.scalar(_NEXT_DUE)
    return [(KEY, moment)] if moment else []


def lease_next(tx: Transaction) -> Record | None:
    waiting = select(emails).where(emails.c.due_at <= tx.steady)
    if email := tx.first(waiting.order_by(emails.c.due_at, emails.c.id).limit(1)):
        tx.execute(update(emails).filter_by(id=email.id).values(due_at=tx.steady + _LEASE))
    return email


def remove(tx: Transaction, email: Record) -> None:
    tx.execute(delete(emails).filter_by(id=email.id))


def note_failure(tx: Transaction, email: Record, cause: str, *, final: bool) -> None:
    final = final or tx.steady - moment_of(email.id) > _GIVE_UP_AFTER
    log.warning("email failed", email_id=email.id, cause=cause, final=final)
    if final:
        remove(tx, email)
        return
    wait = min(clock.SECOND << email.tries, _LONGEST_WAIT)
    again = {"tries": email.tries + 1, "due_at": tx.steady + wait}
    tx.execute(update(emails).filter_by(id=email.id).values(again))
