"""Tells admins of an account that stays down, once for each outage."""

from collections.abc import Sequence

from sqlalchemy import select, update

from gateway.base import clock
from gateway.base.settings import Settings
from gateway.core.alerts.queue import alert_admins
from gateway.db.database import Database
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Record, Transaction


def check_interval(settings: Settings) -> int:
    return min(max(settings.alert_after // 10, clock.SECOND), 30 * clock.SECOND)


async def report_outages(db: Database) -> None:
    if await db.read(_unreported):
        await db.write(_report)


def _unreported(tx: Transaction) -> Sequence[Record]:
    lasting = accounts.c.down_since <= tx.steady - tx.settings.alert_after
    return tx.all(select(accounts).where(lasting, accounts.c.down_reported_at.is_(None)))


def _report(tx: Transaction) -> None:
    for account in _unreported(tx):
        tx.execute(update(accounts).filter_by(id=account.id).values(down_reported_at=tx.now))
        alert_admins(tx, f"Account {account.name} is down", _text(tx, account))


def _text(tx: Transaction, account: Record) -> str:
    number = f"+{account.phone_number}, " if account.phone_number else ""
    paragraphs = (
        f"{account.name} ({number}{account.id}) has not been connected since "
        f"{clock.iso(clock.to_wall(account.down_since))}. Its status is: {account.status}.",
        account.last_error,
        "Messages sent through it wait in its queue until it is back, or until they expire.",
        f"{tx.settings.public_url}/",
        "This is the only email about this outage.",
    )
    return "\n\n".join(filter(None, paragraphs))
