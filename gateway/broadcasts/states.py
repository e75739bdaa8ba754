"""Stops, resumes and ends a broadcast, together with its messages in the send queue."""

from sqlalchemy import func, select, update

from gateway.base.errors import Conflict
from gateway.broadcasts.queries import account_for_change, find_broadcast, get_broadcast
from gateway.broadcasts.schemas import Broadcast
from gateway.core.access.audit import audit
from gateway.core.alerts.problems import look_for_problems
from gateway.core.media import store
from gateway.core.sending import queue as sends
from gateway.db.tables.broadcasts import broadcast_recipients as recipients
from gateway.db.tables.broadcasts import broadcasts
from gateway.db.tables.messages import outbox
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

ACTOR = "broadcast"


def in_send_queue(tx: Transaction, broadcast_id: str) -> list[str]:
    """The ids of its messages that wait or are under way."""
    queued = select(recipients.c.message_id).filter_by(broadcast_id=broadcast_id, status="queued")
    return list(tx.scalars(queued.join(outbox, outbox.c.message_id == recipients.c.message_id)))


def stop(tx: Transaction, broadcast_id: str, reason: str) -> None:
    """Until someone resumes or cancels it. The admins are told."""
    _change(tx, broadcast_id, status="stopped", stop_reason=reason, stopped_at=tx.steady)
    sends.park(tx, in_send_queue(tx, broadcast_id))
    look_for_problems(tx)


def end(tx: Transaction, broadcast_id: str, status: str) -> None:
    _change(tx, broadcast_id, status=status, stop_reason=None, finished_at=tx.steady)
    store.release(tx, broadcast_id)


def cancel(tx: Transaction, caller: Caller, account_id: str, broadcast_id: str) -> Broadcast:
    """Safe to repeat."""
    account_for_change(tx, caller, account_id)
    row = find_broadcast(tx, caller, account_id, broadcast_id)
    if row.status == "completed":
        raise Conflict(
            "BROADCAST_FINISHED", "This broadcast has finished. Nothing is left to send."
        )
    if row.status != "cancelled":
        end(tx, row.id, "cancelled")
        sends.cancel(tx, account_id, in_send_queue(tx, row.id), "Its broadcast was cancelled.")
        audit(tx, caller, "broadcast.cancelled", row.id)
    return get_broadcast(tx, caller, account_id, row.id)


def resume(tx: Transaction, caller: Caller, account_id: str, broadcast_id: str) -> Broadcast:
    """Safe to repeat. Messages that have failed are not sent again."""
    account_for_change(tx, caller, account_id)
    row = find_broadcast(tx, caller, account_id, broadcast_id)
    if row.finished_at is not None:
        raise Conflict("BROADCAST_FINISHED", f"This broadcast is {row.status}. Make a new one.")
    if row.status == "stopped":
        tried = select(func.max(recipients.c.position)).filter_by(broadcast_id=row.id)
        last = tx.scalar(tried.where(recipients.c.status.not_in(("pending", "queued", "skipped"))))
        fresh = {"resumed_after": last or 0, "moved_at": tx.steady, "failures": 0}
        _change(tx, row.id, status="running", stop_reason=None, due_at=tx.steady, **fresh)
        sends.unpark(tx, in_send_queue(tx, row.id))
        tx.wake(ACTOR, account_id)
        audit(tx, caller, "broadcast.resumed", row.id)
    return get_broadcast(tx, caller, account_id, row.id)


def _change(tx: Transaction, broadcast_id: str, **values: object) -> None:
    idle = dict.fromkeys(("due_at", "lease_token", "last_error"))
    tx.execute(update(broadcasts).filter_by(id=broadcast_id).values(idle | values))
