"""Webhooks as the API takes and shows them."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from gateway.base import clock
from gateway.base.headers import masked
from gateway.base.inputs import Input
from gateway.db.pages import view_of
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import ChatType
from gateway.webhooks import undelivered
from gateway.webhooks.formats.base import FormatName, RetryOn

Name = Annotated[str, Meta(min_length=3, max_length=120)]
Events = Annotated[
    list[str], Meta(min_length=1, max_length=100, description='Names, "message.*" or "*".')
]
RetryCount = Annotated[int, Meta(ge=0, le=30)]
TimeoutSeconds = Annotated[int, Meta(ge=1, le=120)]
MaxConcurrency = Annotated[
    int, Meta(ge=1, le=512, description="Maximum concurrent requests per worker.")
]
ChatTypes = Annotated[list[ChatType], Meta(max_length=10, description="Empty: every type.")]
ChatIds = Annotated[
    list[str], Meta(max_length=1000, description="Chat ids or phone numbers. Empty: every chat.")
]


class WebhookChanges(Input):
    url: str | UnsetType = UNSET
    events: Events | UnsetType = UNSET
    chat_types: ChatTypes | UnsetType | None = UNSET
    chat_ids: ChatIds | UnsetType | None = UNSET
    name: Name | UnsetType = UNSET
    retry_count: RetryCount | UnsetType = UNSET
    timeout_seconds: TimeoutSeconds | UnsetType = UNSET
    retry_on: RetryOn | UnsetType = UNSET
    headers: dict[str, str] | UnsetType = UNSET
    is_active: bool | UnsetType = UNSET
    ordered: bool | UnsetType = UNSET
    max_concurrency: MaxConcurrency | UnsetType = UNSET
    catch_up: bool | UnsetType = UNSET
    format: FormatName | UnsetType = UNSET


class NewWebhook(WebhookChanges, kw_only=True):
    url: str
    events: Events


class TestRequest(Struct, frozen=True, forbid_unknown_fields=True):
    event_type: str | None = None


class Rotation(Struct, frozen=True, forbid_unknown_fields=True):
    overlap_seconds: Annotated[int, Meta(ge=0, le=7 * clock.DAY // clock.SECOND)] = 0


class Webhook(Struct, kw_only=True, omit_defaults=True):
    id: str
    account_id: str | None
    name: str
    url: str
    events: list[str]
    chat_types: list[ChatType]
    chat_ids: list[str]
    # False when a token without `accounts:manage` chose the `url` or `events`.
    gets_qr_codes: bool
    format: FormatName
    retry_count: int
    timeout_seconds: int
    retry_on: RetryOn
    headers: dict[str, str]
    is_active: bool
    ordered: bool
    max_concurrency: int
    catch_up: bool
    secret_prefix: str
    # While the secret before the last rotation still signs.
    previous_secret_expires_at: clock.Timestamp | None
    failure_count: int
    failing_since: clock.Timestamp | None
    # Deliveries that ended without a success, and the time of the oldest one's event.
    undelivered_count: int
    undelivered_since: clock.Timestamp | None
    disabled_reason: Literal["manual", "excessive_failures"] | None
    last_delivery_at: clock.Timestamp | None
    created_at: clock.Timestamp
    updated_at: clock.Timestamp
    # On create and rotate only.
    secret: str | None = None


def webhook_view(tx: Transaction, webhook: Record, *, with_secret: bool = False) -> Webhook:
    secret = tx.keys.unseal(webhook.sealed_secret, str)
    overlap_end = webhook.previous_secret_expires_at or 0
    return view_of(
        Webhook,
        webhook,
        chat_types=webhook.chat_types or [],
        chat_ids=webhook.chat_ids or [],
        headers=masked(tx.keys.unseal(webhook.sealed_headers, dict[str, str])),
        is_active=webhook.disabled_reason is None,
        secret_prefix=secret[:12],
        previous_secret_expires_at=clock.iso(clock.to_wall(overlap_end))
        if overlap_end > tx.steady
        else None,
        failing_since=clock.iso(clock.to_wall(webhook.failing_since)),
        undelivered_since=clock.iso(undelivered.since(tx, webhook)),
        secret=secret if with_secret else None,
    )
