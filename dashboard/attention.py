"""Finds what an admin should look at first."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from dashboard.formatting import plural
from dashboard.request import address
from dashboard.workspace import Workspace
from gateway.ai.pauses import list_escalations
from gateway.ai.review import list_replies
from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.base.program import COMMAND
from gateway.core.alerts import queue
from gateway.core.jobs.failed_items import count_by_job
from gateway.core.jobs.progress import stalled_jobs
from gateway.db.nodes import count_living
from gateway.db.pages import PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.ops.failures import find_failures
from gateway.ops.metrics.readings import Queue
from gateway.ops.neonize.age import current_warning

_MOST_COUNTED = PageRequest(limit=200)
# By kind: its icon, and the page that shows them.
_FAILURES = {
    "sends": ("send", "/inbox/{}"),
    "downloads": ("file", "/inbox/{}"),
    "ai-replies": ("spark", "/accounts/{}/ai"),
    "transcriptions": ("spark", "/accounts/{}/transcription"),
    "updates": ("code", None),
}


class Problem(NamedTuple):
    tone: Literal["bad", "warn", "info"]
    icon: str
    # A user's name for the thing, and then what is wrong with it.
    name: str
    summary: str
    detail: str
    path: str | None
    since: str | None = None
    # Where its buttons post.
    recover: str | None = None
    dismiss: str | None = None


def find_problems(
    tx: Transaction, caller: Caller, workspace: Workspace, waiting: Mapping[str, Queue]
) -> list[Problem]:
    """The gravest first."""
    found = [
        *_workers(tx),
        *_jobs(tx),
        *_accounts(workspace),
        *_client_age(tx),
        *_webhooks(workspace, waiting),
        *_undelivered(workspace),
        *_failures(tx, workspace),
        *_alerts(tx),
        *_chats(tx, caller, workspace),
    ]
    return sorted(found, key=lambda problem: ("bad", "warn", "info").index(problem.tone))


def _workers(tx: Transaction) -> Iterator[Problem]:
    if not count_living(tx, "worker"):
        advice = "Events are kept, but nothing delivers them. The gateway's log says why."
        yield Problem("bad", "alert", "", "No worker is running", advice, None)


def _jobs(tx: Transaction) -> Iterator[Problem]:
    for job in stalled_jobs(tx):
        advice = "It has work and makes no progress. The gateway's log says why."
        yield Problem("bad", "alert", "", f"The job {job} is stalled", advice, None)
    for job, count in count_by_job(tx).items():
        summary = f"The job {job} set {plural(count, 'item')} aside"
        advice = "The gateway's log says why. Dismiss clears this for every job."
        if job == queue.EMAILS.name:
            summary = f"{plural(count, 'alert')} could not be emailed"
        yield Problem("warn", "alert", "", summary, advice, None, dismiss="/set-aside/dismiss")


def _accounts(workspace: Workspace) -> Iterator[Problem]:
    for account in workspace.accounts.values():
        path, since = f"/accounts/{account.id}", account.status_since
        for warning in account.warnings:
            yield Problem("warn", "phone", account.name, "needs attention", warning, path)
        if account.status in ("error", "disconnected") and account.last_error:
            yield Problem("bad", "phone", account.name, "is down", account.last_error, path, since)
        elif account.status in ("error", "disconnected"):
            detail = "Outgoing messages wait until it is connected again."
            yield Problem("warn", "phone", account.name, "is disconnected", detail, path, since)
        elif account.provider == "linked" and account.status != "connected":
            detail = "Scan its QR code with the phone."
            yield Problem("info", "qr", account.name, "is not linked yet", detail, path)


def _client_age(tx: Transaction) -> Iterator[Problem]:
    if age := current_warning(tx):
        yield Problem("warn", "alert", "", age.summary, age.advice.replace("`", ""), None)


def _webhooks(workspace: Workspace, waiting: Mapping[str, Queue]) -> Iterator[Problem]:
    for webhook in workspace.webhooks.values():
        path, since = f"/webhooks/{webhook.id}", webhook.failing_since
        if webhook.disabled_reason == "excessive_failures":
            detail = "Fix the receiver, turn the webhook on, and resend the missed events."
            yield Problem("bad", "webhook", webhook.name, "was disabled", detail, path, since)
        elif webhook.is_active and since:
            amounts = {
                "waiting for a retry": waiting[webhook.id].length,
                "in a row ran out of retries": webhook.failure_count,
            }
            detail = " ".join(
                f"{plural(amount, 'delivery', 'deliveries')} {state}."
                for state, amount in amounts.items()
                if amount
            )
            detail = detail or "Its receiver refused the latest delivery."
            yield Problem("warn", "webhook", webhook.name, "is failing", detail, path, since)


def _undelivered(workspace: Workspace) -> Iterator[Problem]:
    for webhook in workspace.webhooks.values():
        if amount := webhook.undelivered_count:
            path, since = f"/webhooks/{webhook.id}", webhook.undelivered_since
            summary = f"has {plural(amount, 'undelivered event')}"
            detail = "When the receiver works, press Recover to resend them."
            if webhook.catch_up and webhook.is_active:
                detail = "It catches up automatically when the receiver works."
            buttons = f"{path}/recover-undelivered", f"{path}/dismiss-undelivered"
            yield Problem("bad", "webhook", webhook.name, summary, detail, path, since, *buttons)


def _failures(tx: Transaction, workspace: Workspace) -> Iterator[Problem]:
    for found in find_failures(tx):
        if account := workspace.accounts.get(found.account_id):
            icon, page = _FAILURES[found.kind]
            yield Problem(
                "warn",
                icon,
                account.name,
                f"has {found.in_words()}",
                f"The latest: {found.newest_cause or 'no cause was given.'}",
                page and page.format(account.id),
                clock.iso(clock.to_wall(moment_of(found.newest_id))),
                dismiss=address(f"/accounts/{account.id}/dismiss", kind=found.kind),
            )


def _alerts(tx: Transaction) -> Iterator[Problem]:
    detail = f"Check GATEWAY_SMTP_URL. {COMMAND} doctor --email ADDRESS shows the cause."
    if amount := queue.count_failing(tx):
        yield Problem(
            "warn", "alert", "", f"{plural(amount, 'alert')} not emailed yet", detail, None
        )


def _chats(tx: Transaction, caller: Caller, workspace: Workspace) -> Iterator[Problem]:
    handed_over = list_escalations(tx, caller, _MOST_COUNTED)
    drafts = list_replies(tx, caller, _MOST_COUNTED, status="draft")
    for account in workspace.accounts.values():
        inbox = f"/inbox/{account.id}"
        if amount := sum(chat.account_id == account.id for chat in handed_over.data):
            least = "at least " if handed_over.next_cursor else ""
            summary = f"has {least}{plural(amount, 'chat')} waiting for a person"
            detail = "The AI handed over, and nobody has answered yet."
            path = address(inbox, show="waiting")
            yield Problem("warn", "person", account.name, summary, detail, path)
        if amount := sum(draft.account_id == account.id for draft in drafts.data):
            least = "at least " if drafts.next_cursor else ""
            summary = f"has {least}{plural(amount, 'draft')} to approve"
            detail = "A draft is sent only after someone approves it."
            path = address(inbox, show="drafts")
            yield Problem("info", "spark", account.name, summary, detail, path)
