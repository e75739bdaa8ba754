"""An account's connection state, and the events for its changes."""

from typing import Any

import structlog
from sqlalchemy import update

from gateway.base import clock, topics
from gateway.core.accounts.queries import load_account
from gateway.core.events.log import NewEvent, emit
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction
from gateway.model.event_data import ConnectionData
from gateway.model.updates import ConnectionChanged

log = structlog.get_logger()

_EVENTS = {
    "pairing": "connection.qr",
    "connected": "connection.connected",
    "disconnected": "connection.disconnected",
    "error": "connection.error",
}


def change_connection(tx: Transaction, account_id: str, change: ConnectionChanged) -> None:
    """Emits only changes, so that a connector that fails again and again causes one event."""
    account = load_account(tx, account_id)
    if account is None:
        return
    connected = change.status == "connected"
    set_up_now = connected and not account.is_set_up
    revoked_now = change.revoked and account.is_set_up
    has_changed = revoked_now or (change.status, change.reason, change.qr) != (
        account.status,
        account.reason,
        account.qr,
    )
    values: dict[str, Any] = {
        "status": change.status,
        "status_since": account.status_since if change.status == account.status else tx.now,
        "reason": change.reason,
        "last_error": change.message,
        "phone_number": change.phone_number or account.phone_number,
        "qr": change.qr,
        "qr_expires_at": change.qr_expires_at,
        "is_set_up": connected or (account.is_set_up and not change.revoked),
        "wanted": account.wanted and not change.halted,
    }
    if connected:
        values["stopped_at"] = None
    elif change.reason == "requested" and account.is_set_up:
        values["stopped_at"] = account.stopped_at or tx.now
    if connected or change.reason == "requested":
        values["down_since"] = None
    elif account.is_set_up:
        values["down_since"] = account.down_since or tx.steady
    if change.status != account.status:
        log.info("account status", account_id=account_id, status=change.status, why=change.reason)
    tx.execute(update(accounts).where(accounts.c.id == account_id).values(values))
    tx.signal(topics.outbox(account_id))
    if change.halted:
        tx.signal(topics.ACCOUNTS)
    if has_changed and (change.qr or change.status != "pairing"):
        data = ConnectionData(
            status=change.status,
            provider=account.provider,
            phone_number=values["phone_number"],
            reason=change.reason,
            message=change.message,
            qr=change.qr,
            expires_at=clock.iso(change.qr_expires_at),
            set_up=set_up_now,
            revoked=revoked_now,
            stopped=account.stopped_at is None and values.get("stopped_at") is not None,
            resumed=connected and account.stopped_at is not None,
        )
        emit(tx, [NewEvent(_EVENTS[change.status], account_id, data)])
