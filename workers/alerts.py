"""Sends the emails that wait in the outbox."""

from gateway.base import clock
from gateway.core.alerts import queue
from gateway.core.runtime import Runtime
from workers.jobs import JobPool


def emails(runtime: Runtime) -> JobPool:
    return JobPool(
        runtime,
        queue.ACTOR,
        due=queue.due,
        work=_send_next,
        at_once=1,
        patience=queue.SEND_SECONDS,
    )


async def _send_next(runtime: Runtime, _key: str) -> int | None:
    from gateway.core.alerts.smtp import Email, NotSent, send_email

    db = runtime.db
    if not runtime.settings.smtp_url or not (email := await db.write_unflushed(queue.lease_next)):
        return None
    try:
        letter = Email(email.id, email.recipient, email.subject, email.text, email.created_at)
        await send_email(runtime.settings, letter, queue.SEND_SECONDS)
    except NotSent as error:
        await db.write_unflushed(queue.note_failure, email, error, final=error.final)
    except Exception as error:
        await db.write_unflushed(queue.note_failure, email, error, final=True)
    else:
        await db.write_unflushed(queue.remove, email)
    return clock.steady()
