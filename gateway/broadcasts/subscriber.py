"""Follows the statuses of a broadcast's messages, and stops it when they keep failing.

Other messages cost no statement.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import msgspec
from sqlalchemy import bindparam, func, select, update

from gateway.broadcasts import states
from gateway.connectors.meta.graph_errors import LASTING_LIMITS
from gateway.core.subscribers import Subscriber
from gateway.db.tables.broadcasts import broadcast_recipients as recipients
from gateway.db.tables.broadcasts import broadcasts
from gateway.db.tables.messages import messages
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.messages import MessageRow

_FAILURES_IN_A_ROW = 10
_FAILED = ("failed", "unknown")
_EXPECTED = ("opted_out", "cancelled")
# These say nothing of the account or the message. One crash interrupts many sends.
_HARMLESS = (*_EXPECTED, "interrupted")
_NOTE = update(recipients).where(recipients.c.message_id == bindparam("message"))
_DISMISS = update(messages).where(messages.c.id.in_(KEYS))


class BroadcastSubscriber(Subscriber):
    def statuses_changed(self, tx: Transaction, rows: Sequence[MessageRow]) -> None:
        if not (ours := [row for row in rows if row["broadcast_id"]]):
            return
        outcomes = [_outcome(row) for row in ours]
        tx.each(_NOTE, outcomes)
        expected = [each["message"] for each in outcomes if each["reason"] in _EXPECTED]
        tx.change_among(_DISMISS.values(dismissed_at=tx.now), expected)
        for row, outcome in zip(ours, outcomes, strict=True):
            if outcome["status"] in _FAILED and outcome["reason"] not in _HARMLESS:
                _stop_if_failing(tx, row["broadcast_id"], row["id"])

    def name_of(self, tx: Transaction, target_id: str) -> str | None:
        name: str | None = tx.scalar(select(broadcasts.c.name).filter_by(id=target_id))
        return name


def _outcome(row: MessageRow) -> dict[str, Any]:
    error = msgspec.to_builtins(row["error"]) or {}
    reason = str(error["code"]) if error else None
    return {
        "message": row["id"],
        "status": "cancelled" if reason == "cancelled" else row["status"],
        "reason": reason,
        "detail": " ".join(filter(None, (error.get("title"), error.get("details")))) or None,
    }


def _stop_if_failing(tx: Transaction, broadcast_id: str, message_id: str) -> None:
    running = tx.first(select(broadcasts).filter_by(id=broadcast_id, status="running"))
    failed = running and tx.first(select(recipients).filter_by(message_id=message_id))
    if not (running and failed) or failed.position <= running.resumed_after:
        return
    if failed.reason in map(str, LASTING_LIMITS):
        reason = f"Meta reports a limit ({failed.reason}). {failed.detail}"
    elif _failures_around(tx, running, failed.position) >= _FAILURES_IN_A_ROW:
        reason = f"{_FAILURES_IN_A_ROW} sends in a row failed. The latest: {failed.detail}"
    else:
        return
    left = select(recipients.c.position).filter_by(broadcast_id=broadcast_id)
    if tx.first(left.where(recipients.c.status.in_(("pending", "queued"))).limit(1)):
        states.stop(tx, broadcast_id, reason)


def _failures_around(tx: Transaction, broadcast: Record, position: int) -> int:
    """In the list's order, since Meta accepts a message first and tells of its failure later."""
    place = recipients.c.position
    counted = select(recipients.c.status).where(
        recipients.c.broadcast_id == broadcast.id,
        place > broadcast.resumed_after,
        recipients.c.status != "skipped",
        func.coalesce(recipients.c.reason, "").not_in(_HARMLESS),
    )
    sides = (
        counted.where(place < position).order_by(place.desc()),
        counted.where(place > position).order_by(place),
    )
    runs = (takewhile(_FAILED.__contains__, tx.scalars(s.limit(_FAILURES_IN_A_ROW))) for s in sides)
    return 1 + sum(len(list(run)) for run in runs)
