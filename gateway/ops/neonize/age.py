"""Warns of an old client, which WhatsApp may refuse for every linked account at once."""

from collections.abc import Iterator

from sqlalchemy import select

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.connectors.linked.installs import Install, in_use
from gateway.connectors.linked.library_copy import obstacle
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction

# Each of these ages sends one email. Versions were refused at 80 to 153 days, so the warning comes
# sooner where only the compiled version can be announced.
_WARN_AT_DAYS, _WARN_AT_DAYS_IF_FIXED = (100, 120), (60, 75)
_OLD_CLIENT = Kind("old_client", "Linked devices", "warning", "at once")
_ANY_LINKED = select(accounts.c.id).filter_by(provider="linked").limit(1)


def age_warning(install: Install, now: int, *, has_fixed_version: bool) -> Problem | None:
    days = (now - (install.built_at or now)) // clock.DAY
    ages = _WARN_AT_DAYS_IF_FIXED if has_fixed_version else _WARN_AT_DAYS
    if not (reached := [age for age in ages if days >= age]):
        return None
    risk = (
        "Here the gateway cannot announce a newer one, so every linked account would stop."
        if has_fixed_version
        else "The gateway then announces a newer one, but that brings no changes of the protocol."
    )
    summary = f"The WhatsApp client of linked accounts is {days} days old"
    fix = f"Run `{COMMAND} neonize update`, or upgrade the gateway. No new scan is needed."
    cause = f"WhatsApp has refused earlier versions at 80 to 153 days. {risk}"
    stage = f"{install.built_at}:{reached[-1]}"
    return Problem("", "", _OLD_CLIENT, summary, fix, cause, occasion=stage)


def old_client(tx: Transaction) -> Iterator[Problem]:
    if tx.scalar(_ANY_LINKED):
        install = in_use(tx.settings.data_dir)
        is_fixed = obstacle(install, tx.settings.data_dir) is not None
        if found := age_warning(install, tx.now, has_fixed_version=is_fixed):
            yield found
