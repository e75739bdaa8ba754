"""Creates and changes webhooks."""

import secrets
from typing import Any

from sqlalchemy import update
from yarl import URL

from gateway.base import clock, headers
from gateway.base.errors import Forbidden, Invalid
from gateway.base.ids import new_id
from gateway.base.inputs import given
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.alerts.problems import look_for_problems
from gateway.core.runtime import Runtime
from gateway.db.tables.webhooks import webhooks
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.webhooks import catch_up, recovery, undelivered
from gateway.webhooks.fanout import ACTOR
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.queries import find_webhook, get_webhook
from gateway.webhooks.schemas import NewWebhook, Rotation, Webhook, WebhookChanges, webhook_view
from gateway.webhooks.validation import checked, faults_in_changed_events


async def create_webhook(
    runtime: Runtime, caller: Caller, account_id: str | None, new: NewWebhook
) -> Webhook:
    if account_id is None and not caller.sees(None):
        raise Forbidden("This token is limited to some accounts. Use /v1/accounts/ID/webhooks.")
    values = await checked(runtime, caller, account_id, new)
    defaults = FORMATS[values["format"]]

    def store(tx: Transaction) -> Webhook:
        if account_id:
            find_account(tx, caller, account_id)
        row: dict[str, Any] = {
            "id": new_id("wh"),
            "account_id": account_id,
            "name": str(URL(values["url"]).host)[:120],
            "sealed_secret": tx.keys.seal(_new_secret()),
            "sealed_headers": tx.keys.seal(headers.unmasked(values.pop("headers", {}), {})),
            "retry_count": defaults.retry_count,
            "timeout_seconds": defaults.timeout_seconds,
            "retry_on": defaults.retry_on,
            "gets_qr_codes": caller.may_pair,
            "ordered": False,
            "regrouping": False,
            "disabled_reason": None if values.pop("is_active", True) else "manual",
            "failure_count": 0,
            "created_at": tx.now,
            "updated_at": tx.now,
        }
        tx.insert(webhooks, [row | values])
        audit(tx, caller, "webhook.created", row["id"])
        return webhook_view(tx, find_webhook(tx, caller, None, row["id"]), with_secret=True)

    return await runtime.db.write(store)


async def update_webhook(
    runtime: Runtime,
    caller: Caller,
    account_id: str | None,
    webhook_id: str,
    changes: WebhookChanges,
) -> Webhook:
    """Waiting deliveries stay, and their next attempts use the new settings."""
    stored = await runtime.db.read(find_webhook, caller, account_id, webhook_id)
    values = await checked(runtime, caller, stored.account_id, changes, stored)

    def store(tx: Transaction) -> Webhook:
        webhook = find_webhook(tx, caller, account_id, webhook_id)
        if faults := faults_in_changed_events(values, webhook):
            raise Invalid(*faults)  # The webhook was changed since the first check.
        _save(tx, webhook_id, _as_columns(tx, caller, webhook, values))
        if webhook.disabled_reason and values.get("is_active"):
            recovery.extend_to_now(tx, webhook_id)
        audit(tx, caller, "webhook.updated", webhook_id, given(changes))
        for actor in (ACTOR, catch_up.ACTOR):
            tx.wake(actor, webhook_id)
        return get_webhook(tx, caller, account_id, webhook_id)

    return await runtime.db.write(store)


def rotate_secret(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str, rotation: Rotation
) -> Webhook:
    """Two secrets sign at most, so an overlap that is still running ends here."""
    webhook, overlap = find_webhook(tx, caller, account_id, webhook_id), rotation.overlap_seconds
    columns = {
        "sealed_secret": tx.keys.seal(_new_secret()),
        "sealed_previous_secret": webhook.sealed_secret if overlap else None,
        "previous_secret_expires_at": tx.steady + overlap * clock.SECOND if overlap else None,
    }
    _save(tx, webhook_id, columns)
    audit(tx, caller, "webhook.secret_rotated", webhook_id)
    return webhook_view(tx, find_webhook(tx, caller, account_id, webhook_id), with_secret=True)


def dismiss_undelivered(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str
) -> Webhook:
    """The deliveries stay in the log, and can be recovered, until retention removes them."""
    undelivered.dismiss(tx, find_webhook(tx, caller, account_id, webhook_id))
    audit(tx, caller, "webhook.undelivered_dismissed", webhook_id)
    tx.wake(ACTOR, webhook_id)
    return get_webhook(tx, caller, account_id, webhook_id)


def _as_columns(
    tx: Transaction, caller: Caller, webhook: Record, values: dict[str, Any]
) -> dict[str, Any]:
    columns = dict(values)
    url = columns.get("url", webhook.url)
    known_headers = tx.keys.unseal(webhook.sealed_headers, dict[str, str])
    if URL(url).host != URL(webhook.url).host:
        # Drop masked headers, or a caller could read them by choosing the new host.
        known_headers = headers.without_credentials(known_headers)
        columns["host_changed_at"] = tx.steady
    new_headers = headers.unmasked(columns.pop("headers", known_headers), known_headers)
    columns["sealed_headers"] = tx.keys.seal(new_headers)
    if url != webhook.url or columns.get("events", webhook.events) != webhook.events:
        columns["gets_qr_codes"] = caller.may_pair
    is_active = columns.pop("is_active", None)
    if is_active and webhook.disabled_reason:
        columns.update(disabled_reason=None, failure_count=0, failing_since=None)
        look_for_problems(tx)
    elif is_active is False and not webhook.disabled_reason:
        columns["disabled_reason"] = "manual"
    if columns.get("ordered", webhook.ordered) != webhook.ordered:
        columns["regrouping"] = True
    if not columns.get("catch_up", webhook.catch_up):
        columns["catch_up_after"] = None
    elif webhook.undelivered_count and (
        "host_changed_at" in columns or (webhook.host_changed_at and not webhook.catch_up)
    ):
        # Otherwise a caller could read old events by pointing the webhook at their own host.
        caller.require("events:read")
    return columns


def _save(tx: Transaction, webhook_id: str, columns: dict[str, Any]) -> None:
    tx.execute(update(webhooks).filter_by(id=webhook_id).values(updated_at=tx.now, **columns))


def _new_secret() -> str:
    return "whsec_" + secrets.token_hex(32)
