"""Sends the emails that wait in their queue."""

from functools import partial

from gateway.base import clock
from gateway.core.alerts import queue
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from workers.jobs import JobPool, run_leased


def emails(runtime: Runtime) -> JobPool:
    return JobPool(runtime, queue.ACTOR, due=queue.due, work=_next, patience=queue.SEND_SECONDS)


async def _next(runtime: Runtime, _key: str) -> int | None:
    if runtime.settings.smtp_url and (email := await runtime.db.write_unflushed(queue.lease_next)):
        await run_leased(runtime, email, _send, partial(queue.note_failure, final=True))
        return clock.steady()
    return None


async def _send(runtime: Runtime, email: Record) -> None:
    from gateway.core.alerts.smtp import Email, NotSent, send_email

    try:
        message = Email(email.id, email.recipient, email.subject, email.text, email.created_at)
        await send_email(runtime.settings, message, queue.SEND_SECONDS)
    except NotSent as error:
        await runtime.db.write_unflushed(queue.note_failure, email, error, final=error.final)
    else:
        await runtime.db.write_unflushed(queue.remove, email)
