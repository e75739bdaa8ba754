"""Creates, changes and deletes webhooks."""

import secrets
from typing import Any

from sqlalchemy import delete, update
from yarl import URL

from gateway.accounts.finders import find_account
from gateway.audit.log import audit
from gateway.auth.caller import Caller
from gateway.db.transaction import Transaction
from gateway.errors import Detail, Forbidden, Invalid
from gateway.events.patterns import fault_in
from gateway.ids import new_id
from gateway.inputs import given
from gateway.runtime import Runtime
from gateway.webhooks import headers, ordering
from gateway.webhooks.fanout import ACTOR
from gateway.webhooks.finders import find_webhook, get_webhook
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.model import NewWebhook, Webhook, WebhookChanges, webhook_view
from gateway.webhooks.tables import webhooks


def new_secret() -> str:
    return "whsec_" + secrets.token_hex(32)


async def create_webhook(
    runtime: Runtime, caller: Caller, account_id: str | None, new: NewWebhook
) -> Webhook:
    if account_id is None and not caller.sees(None):
        raise Forbidden("This token is limited to some accounts. Use /v1/accounts/ID/webhooks.")
    values = await _checked(runtime, new)
    format_name = values.get("format", "gateway")
    defaults = FORMATS[format_name]

    def store(tx: Transaction) -> Webhook:
        if account_id:
            find_account(tx, caller, account_id)
        row = {
            "id": new_id("wh"),
            "account_id": account_id,
            "name": str(URL(values["url"]).host)[:120],
            "format": format_name,
            "sealed_secret": tx.keys.seal(new_secret()),
            "sealed_headers": tx.keys.seal(values.pop("headers", {})),
            "retry_count": defaults.retry_count,
            "timeout_seconds": defaults.timeout_seconds,
            "retry_on": defaults.retry_on,
            "ordered": False,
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
    values = await _checked(runtime, changes)

    def store(tx: Transaction) -> Webhook:
        webhook = find_webhook(tx, caller, account_id, webhook_id)
        if "headers" in values:
            stored = tx.keys.unseal(webhook.sealed_headers, dict[str, str])
            values["sealed_headers"] = tx.keys.seal(headers.unmasked(values.pop("headers"), stored))
        is_active = values.pop("is_active", None)
        if is_active and webhook.disabled_reason:
            values.update(disabled_reason=None, failure_count=0, failing_since=None)
        elif is_active is False and not webhook.disabled_reason:
            values["disabled_reason"] = "manual"
        if webhook.ordered and values.get("ordered") is False:
            ordering.release_all(tx, webhook_id)
        this = webhooks.c.id == webhook_id
        tx.execute(update(webhooks).where(this).values(updated_at=tx.now, **values))
        audit(tx, caller, "webhook.updated", webhook_id, given(changes))
        tx.wake(ACTOR, webhook_id)
        return get_webhook(tx, caller, account_id, webhook_id)

    return await runtime.db.write(store)


def delete_webhook(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str
) -> None:
    """Its deliveries go with it, waiting ones too."""
    find_webhook(tx, caller, account_id, webhook_id)
    tx.execute(delete(webhooks).where(webhooks.c.id == webhook_id))
    audit(tx, caller, "webhook.deleted", webhook_id)


async def _checked(runtime: Runtime, fields: WebhookChanges) -> dict[str, Any]:
    """The fields that were given. Raises Invalid, with every fault."""
    values = given(fields)
    faults = headers.faults_in(values.get("headers", {}))
    events = values.get("events", [])
    faults += [Detail("events", fault) for fault in map(fault_in, events) if fault]
    if repeated := {name for name in events if events.count(name) > 1}:
        faults.append(Detail("events", f"{min(repeated)[:100]!r} is listed twice. Keep one."))
    if "url" in values:
        url = values["url"] = values["url"].strip()
        try:
            await runtime.outbound.check(url, runtime.settings.private_targets)
            if URL(url).raw_user or URL(url).raw_password:
                raise ValueError("Put credentials in an Authorization header, which is encrypted.")
        except ValueError as error:
            faults.insert(0, Detail("url", str(error)))
    if faults:
        raise Invalid(*faults)
    return values
