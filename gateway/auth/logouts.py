"""Ends a browser's login before its JWT expires, so that a copy of its cookie is worthless."""

import secrets

from sqlalchemy import delete, select

from gateway.auth.login import LIFETIME
from gateway.auth.tables import logouts
from gateway.db.transaction import Transaction


def new_login_id() -> str:
    return secrets.token_hex(16)


def log_out(tx: Transaction, login_id: str) -> None:
    # A JWT expires by the wall clock, so both clocks must agree that it has.
    earlier, later = sorted((tx.now, tx.steady))
    tx.execute(delete(logouts).where(logouts.c.created_at < earlier - LIFETIME))
    tx.upsert(logouts, [{"login_id": login_id, "created_at": later}])


def has_logged_out(tx: Transaction, login_id: str) -> bool:
    return tx.first(select(logouts).filter_by(login_id=login_id)) is not None
