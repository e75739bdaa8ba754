"""Accounts that are not connected, or that work with a warning."""

from collections.abc import Iterator
from functools import partial

from gateway.base import clock
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.tables.accounts import ACCOUNTS
from gateway.db.transaction import Transaction

_DOWN = Kind("account_down", "Accounts", "problem")
_ERROR = Kind("account_error", "Accounts", "problem", "never")
_IDLE = Kind("account_idle", "Accounts", "ok", "never")
_WARNING = Kind("account_warning", "Accounts", "warning", "at once")
_NO_HTTPS = Kind("no_https", "Accounts", "warning")
_WAITING = "Outgoing messages wait until it is connected again, or until they expire."


def account_problems(tx: Transaction) -> Iterator[Problem]:
    for account in tx.all(ACCOUNTS):
        problem, cause = partial(Problem, account.id, account.name), account.last_error
        since = account.down_since or clock.to_steady(account.status_since)
        if account.down_since or account.status == "error":
            cause = cause or "If it does not come back by itself, connect it again."
            kind = _DOWN if account.down_since else _ERROR
            yield problem(kind, "is down", _WAITING, cause, since, occasion=str(since))
        elif account.status == "disconnected":
            yield problem(_IDLE, "is disconnected", _WAITING, cause, since)
        elif account.provider == "linked" and account.status != "connected":
            yield problem(_IDLE, "is not linked yet", "Scan its QR code with the phone.")
        for warning in account.warnings or ():
            yield problem(_WARNING, "needs attention", warning, occasion=warning[:200])
        if account.provider in ("cloud", "instagram") and tx.settings.public_url.startswith(
            "http:"
        ):
            fix = "Set PUBLIC_API_URL to an https:// address that Meta can reach."
            yield problem(_NO_HTTPS, "gets Meta's webhooks only over HTTPS", fix)
