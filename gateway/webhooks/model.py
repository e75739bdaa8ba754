"""Webhooks as the API takes and shows them."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from gateway import clock
from gateway.db.transaction import Record, Transaction
from gateway.inputs import Input
from gateway.webhooks.formats.base import RetryOn
from gateway.webhooks.headers import masked

FormatName = Literal["gateway"]
Name = Annotated[str, Meta(min_length=3, max_length=120)]
Events = Annotated[
    list[str], Meta(min_length=1, max_length=100, description='Names, "message.*" or "*".')
]
RetryCount = Annotated[int, Meta(ge=0, le=30)]
TimeoutSeconds = Annotated[int, Meta(ge=1, le=120)]


class WebhookChanges(Input):
    url: str | UnsetType = UNSET
    events: Events | UnsetType = UNSET
    name: Name | UnsetType = UNSET
    retry_count: RetryCount | UnsetType = UNSET
    timeout_seconds: TimeoutSeconds | UnsetType = UNSET
    retry_on: RetryOn | UnsetType = UNSET
    headers: dict[str, str] | UnsetType = UNSET
    is_active: bool | UnsetType = UNSET
    ordered: bool | UnsetType = UNSET
    format: FormatName | UnsetType = UNSET


class NewWebhook(WebhookChanges, kw_only=True):
    url: str
    events: Events


class Webhook(Struct, kw_only=True, omit_defaults=True):
    id: str
    account_id: str | None
    name: str
    url: str
    events: list[str]
    format: FormatName
    retry_count: int
    timeout_seconds: int
    retry_on: RetryOn
    headers: dict[str, str]
    is_active: bool
    ordered: bool
    secret_prefix: str
    failure_count: int
    disabled_reason: Literal["manual", "excessive_failures"] | None
    last_delivery_at: clock.Timestamp | None
    created_at: clock.Timestamp
    updated_at: clock.Timestamp
    # On create and rotate only.
    secret: str | None = None


def webhook_view(tx: Transaction, webhook: Record, *, with_secret: bool = False) -> Webhook:
    secret = tx.keys.unseal(webhook.sealed_secret, str)
    return Webhook(
        id=webhook.id,
        account_id=webhook.account_id,
        name=webhook.name,
        url=webhook.url,
        events=webhook.events,
        format=webhook.format,
        retry_count=webhook.retry_count,
        timeout_seconds=webhook.timeout_seconds,
        retry_on=webhook.retry_on,
        headers=masked(tx.keys.unseal(webhook.sealed_headers, dict[str, str])),
        is_active=webhook.disabled_reason is None,
        ordered=webhook.ordered,
        secret_prefix=secret[:12],
        failure_count=webhook.failure_count,
        disabled_reason=webhook.disabled_reason,
        last_delivery_at=clock.iso(webhook.last_delivery_at),
        created_at=clock.iso(webhook.created_at),
        updated_at=clock.iso(webhook.updated_at),
        secret=secret if with_secret else None,
    )
