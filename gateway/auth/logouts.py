"""Ends a browser's login before its JWT expires, so that a copy of its cookie is worthless."""

import secrets

from sqlalchemy import delete, select

from gateway.auth.login import LIFETIME
from gateway.auth.tables import logouts
from gateway.db.transaction import Transaction


def new_login_id() -> str:
    return secrets.token_hex(16)


def log_out(tx: Transaction, login_id: str) -> None:
    tx.execute(delete(logouts).where(logouts.c.created_at < tx.now - LIFETIME))
    tx.upsert(logouts, [{"login_id": login_id, "created_at": tx.now}])


def has_logged_out(tx: Transaction, login_id: str) -> bool:
    return tx.first(select(logouts).filter_by(login_id=login_id)) is not None
