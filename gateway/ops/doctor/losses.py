"""Checks for what was not delivered, sent or understood, and has not been dismissed."""

from collections.abc import Iterator

from gateway.base import clock
from gateway.core.alerts.queue import count_failing
from gateway.db.transaction import Transaction
from gateway.ops.doctor.findings import Finding, problem, warning
from gateway.ops.failures import find_failures
from gateway.ops.metrics.readings import Readings
from gateway.webhooks import undelivered

_DISMISS = "The dashboard's overview can dismiss this."


def losses(tx: Transaction, readings: Readings) -> Iterator[Finding]:
    for webhook in readings.webhooks:
        if since := clock.iso(undelivered.since(tx, webhook)):
            yield problem(
                "Webhooks",
                f"{webhook.name} ({webhook.id}) has undelivered events: "
                f"{webhook.undelivered_count:,}. Run `wa-gateway webhooks recover {webhook.id} "
                f"--since {since}`, or `wa-gateway webhooks dismiss {webhook.id}`.",
            )
    names = {account.id: f"{account.name} ({account.id})" for account in readings.accounts}
    for found in find_failures(tx):
        if name := names.get(found.account_id):
            latest = f"The latest is {found.newest_id}: {(found.newest_cause or '?').rstrip('.')}."
            yield warning("Accounts", f"{name} has {found.in_words()}. {latest} {_DISMISS}")
    why = "`wa-gateway doctor --email ADDRESS` shows why."
    if stuck := count_failing(tx):
        yield problem("Email", f"Alerts that could not be sent: {stuck}. {why}")
