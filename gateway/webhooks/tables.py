from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Integer, LargeBinary, Table

from gateway.db.columns import Id, Millis, Text, account_column, metadata, only_where

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Id, primary_key=True),
    # Null for a workspace webhook.
    account_column(),
    Column("name", Text, nullable=False),
    Column("url", Text, nullable=False),
    Column("events", JSON, nullable=False),
    Column("format", Text, nullable=False),
    Column("sealed_secret", LargeBinary, nullable=False),
    Column("sealed_previous_secret", LargeBinary),
    Column("previous_secret_expires_at", Millis),
    Column("sealed_headers", LargeBinary, nullable=False),
    Column("retry_count", Integer, nullable=False),
    Column("timeout_seconds", Integer, nullable=False),
    Column("retry_on", Text, nullable=False),
    Column("ordered", Boolean, nullable=False),
    # Null while it is active.
    Column("disabled_reason", Text),
    Column("failure_count", Integer, nullable=False),
    Column("failing_since", Millis),
    Column("last_delivery_at", Millis),
    Column("created_at", Millis, nullable=False),
    Column("updated_at", Millis, nullable=False),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("webhook_id", Id, ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("event_id", Id, nullable=False),
    Column("event_type", Text, nullable=False),
    Column("account_id", Id),
    # Only where it is not the event's own body, as in another format.
    Column("body", LargeBinary),
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("status_code", Integer),
    Column("duration_ms", Integer),
    Column("last_error", Text),
    # Null once it is finished.
    Column("next_attempt_at", Millis),
    # When a worker may take it: `next_attempt_at`, or the end of the lease while `leased_by`
    # has it. Null when it is finished, and while it waits behind another of its `order_key`.
    Column("due_at", Millis),
    Column("leased_by", Id),
    # Null when it is finished, or its webhook is not ordered.
    Column("order_key", Id),
    Column("delivered_at", Millis),
    Column("created_at", Millis, nullable=False),
    Index(None, "webhook_id", "event_id"),
    Index(None, "webhook_id", "due_at", **only_where("due_at IS NOT NULL")),
    Index(None, "webhook_id", "order_key", "event_id", **only_where("order_key IS NOT NULL")),
    sqlite_with_rowid=False,
)

attempts = Table(
    "attempts",
    metadata,
    Column("delivery_id", Id, ForeignKey("deliveries.id", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),
    # What the receiver saw as the delivery's id in this attempt: `delivery_id` and a suffix.
    Column("id", Id, nullable=False),
    Column("started_at", Millis, nullable=False),
    Column("duration_ms", Integer, nullable=False),
    Column("status_code", Integer, nullable=False),
    Column("error", Text),
    Column("response_body", Text),
    sqlite_with_rowid=False,
)
