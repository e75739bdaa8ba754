"""Warns of an old client, which WhatsApp may refuse for every linked account at once."""

from typing import NamedTuple

from sqlalchemy import select

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.connectors.linked.installs import Install, in_use
from gateway.connectors.linked.library_copy import obstacle
from gateway.core.alerts.queue import alert_admins
from gateway.db.database import Database
from gateway.db.facts import CLIENT_AGE_REPORTED, read_fact, write_fact
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction

# Each of these ages sends one email. Versions were refused at 80 to 153 days, so the warning comes
# sooner where only the compiled version can be announced.
_WARN_AT_DAYS, _WARN_AT_DAYS_IF_FIXED = (100, 120), (60, 75)
_ANY_LINKED = select(accounts.c.id).filter_by(provider="linked").limit(1)


class AgeWarning(NamedTuple):
    summary: str
    advice: str
    # The same until the client changes, or reaches the next age.
    stage: str


def age_warning(install: Install, now: int, *, has_fixed_version: bool) -> AgeWarning | None:
    days = (now - (install.built_at or now)) // clock.DAY
    ages = _WARN_AT_DAYS_IF_FIXED if has_fixed_version else _WARN_AT_DAYS
    if not (reached := [age for age in ages if days >= age]):
        return None
    risk = (
        "Here the gateway cannot announce a newer one, so every linked account would stop."
        if has_fixed_version
        else "The gateway then announces a newer one, but that brings no changes of the protocol."
    )
    return AgeWarning(
        f"The WhatsApp client of linked accounts is {days} days old",
        f"WhatsApp has refused earlier versions at 80 to 153 days. {risk} "
        f"Run `{COMMAND} neonize update`, or upgrade the gateway. No new scan is needed.",
        f"{install.built_at}:{reached[-1]}",
    )


def current_warning(tx: Transaction) -> AgeWarning | None:
    """None for an installation with no linked account."""
    if not tx.scalar(_ANY_LINKED):
        return None
    install = in_use(tx.settings.data_dir)
    is_fixed = obstacle(install, tx.settings.data_dir) is not None
    return age_warning(install, tx.now, has_fixed_version=is_fixed)


async def report_client_age(db: Database) -> None:
    if await db.read(_unreported):
        await db.write(_report)


def _unreported(tx: Transaction) -> AgeWarning | None:
    found = current_warning(tx)
    return found if found and found.stage != read_fact(tx, CLIENT_AGE_REPORTED) else None


def _report(tx: Transaction) -> None:
    if found := _unreported(tx):
        write_fact(tx, CLIENT_AGE_REPORTED, found.stage)
        text = f"{found.summary}. {found.advice}\n\n{tx.settings.public_url}/"
        alert_admins(tx, found.summary, text)
