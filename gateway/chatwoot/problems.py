"""Notices that Chatwoot cannot call the gateway. It calls for each post, so silence shows that."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from sqlalchemy import func, update

from gateway.base import clock
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.tables.accounts import ACCOUNTS
from gateway.db.tables.chatwoot import chatwoot_links
from gateway.db.transaction import Record, Transaction

_UNHEARD = Kind("chatwoot_unheard", "Chatwoot", "problem")
# Chatwoot's background worker may be this far behind.
_PATIENCE = 2 * clock.MINUTE
_HEARING = chatwoot_links.c["base_url", "heard_at", "unheard_since"]


def note_call(tx: Transaction, account_id: str) -> None:
    this = update(chatwoot_links).filter_by(account_id=account_id)
    tx.execute(this.values(heard_at=tx.steady, unheard_since=None))


def expect_call(tx: Transaction, account_id: str, posted_at: int) -> None:
    """The call may have come before the post's own answer."""
    this = update(chatwoot_links).filter_by(account_id=account_id, unheard_since=None)
    silent = func.coalesce(chatwoot_links.c.heard_at, 0) < posted_at
    tx.execute(this.where(silent).values(unheard_since=posted_at))


def why_unheard(tx: Transaction, link: Record) -> str | None:
    """For a row of `chatwoot_links`: what is wrong, and the fix."""
    url = tx.settings.public_url
    fix = "Set PUBLIC_API_URL to an address that Chatwoot can reach, restart, and save the link."
    if link.heard_at is None and _is_loopback(url) and not _is_loopback(link.base_url):
        return f"Chatwoot is on another host, so it cannot call the gateway at {url}. {fix}"
    if link.unheard_since is not None and tx.steady > link.unheard_since + _PATIENCE:
        return (
            f"Chatwoot has not called the gateway at {url} about the latest messages. {fix} "
            "For a private address, its Sidekiq needs SAFE_FETCH_ALLOW_PRIVATE_NETWORK=true. "
            "This notice ends with Chatwoot's next call."
        )
    return None


def chatwoot_problems(tx: Transaction) -> Iterator[Problem]:
    for row in tx.all(ACCOUNTS.join(chatwoot_links).add_columns(*_HEARING)):
        if fix := why_unheard(tx, row):
            summary, path = "gets no replies from Chatwoot", f"/accounts/{row.id}/chatwoot"
            yield Problem(row.id, row.name, _UNHEARD, summary, fix, None, row.unheard_since, path)


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    return host in ("localhost", "::1") or host.startswith("127.")
