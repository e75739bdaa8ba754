"""Warns before WhatsApp refuses the client version, which stops every linked account at once."""

from typing import NamedTuple

from sqlalchemy import select

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.connectors.linked.installs import Install, in_use
from gateway.core.alerts.queue import alert_admins
from gateway.db.database import Database
from gateway.db.properties import CLIENT_AGE_REPORTED, read_property, write_property
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction

# Four earlier versions were refused at 127 to 153 days of age. Each of these ages sends one email.
_WARN_AT_DAYS = (100, 120)
_ANY_LINKED = select(accounts.c.id).filter_by(provider="linked").limit(1)


class AgeWarning(NamedTuple):
    summary: str
    advice: str
    # The same until the client changes, or reaches the next age.
    stage: str


def age_warning(install: Install, now: int) -> AgeWarning | None:
    days = (now - (install.built_at or now)) // clock.DAY
    if not (reached := [age for age in _WARN_AT_DAYS if days >= age]):
        return None
    return AgeWarning(
        f"The WhatsApp client of linked accounts is {days} days old",
        "WhatsApp has refused earlier clients at 127 to 153 days, and then every linked account "
        f"stops. Run `{COMMAND} neonize update`, or upgrade the gateway. No new scan is needed.",
        f"{install.built_at}:{reached[-1]}",
    )


def current_warning(tx: Transaction) -> AgeWarning | None:
    """None for an installation with no linked account."""
    return age_warning(in_use(tx.settings.data_dir), tx.now) if tx.scalar(_ANY_LINKED) else None


async def report_client_age(db: Database) -> None:
    if await db.read(_unreported):
        await db.write(_report)


def _unreported(tx: Transaction) -> AgeWarning | None:
    found = current_warning(tx)
    return found if found and found.stage != read_property(tx, CLIENT_AGE_REPORTED) else None


def _report(tx: Transaction) -> None:
    if found := _unreported(tx):
        write_property(tx, CLIENT_AGE_REPORTED, found.stage)
        text = f"{found.summary}. {found.advice}\n\n{tx.settings.public_url}/"
        alert_admins(tx, found.summary, text)
