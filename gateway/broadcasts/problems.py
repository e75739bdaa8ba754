"""Broadcasts that wait for someone's decision."""

from collections.abc import Iterator

from sqlalchemy import select

from gateway.base.program import COMMAND
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.tables.accounts import is_of_live_account
from gateway.db.tables.broadcasts import broadcasts
from gateway.db.transaction import Transaction

_STOPPED = Kind("broadcast_stopped", "Accounts", "warning", "at once")


def broadcast_problems(tx: Transaction) -> Iterator[Problem]:
    stopped = select(broadcasts).filter_by(status="stopped").where(is_of_live_account(broadcasts))
    for row in tx.all(stopped):
        yield Problem(
            row.id,
            row.name,
            _STOPPED,
            "is a broadcast that has stopped",
            "Fix the cause, then resume or cancel the broadcast.",
            row.stop_reason,
            row.stopped_at,
            commands=f"To go on, run `{COMMAND} broadcasts resume {row.id} -a {row.account_id}`.",
            occasion=str(row.stopped_at),
        )
