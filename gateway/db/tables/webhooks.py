from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Integer, LargeBinary, Table, false

from gateway.db.personal_data import NOT_PERSONAL, personal
from gateway.db.tables.columns import Id, Millis, Text, metadata, only_where

# A delivery's `account_id` when its event has none. Null would not compare in `log_index.py`.
NO_ACCOUNT = ""
DEFAULT_CONCURRENCY = 32
LOG_GROUP = ("webhook_id", "status", "event_type", "account_id")
# How often `catch_up` gives one delivery its retries anew.
MOST_ROUNDS = 3
MAY_CATCH_UP = f"undelivered_mark IS NOT NULL AND status = 'dead' AND rounds < {MOST_ROUNDS}"

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Id, primary_key=True),
    # Null for a workspace webhook. No foreign key: it outlives its account to tell of the end.
    Column("account_id", Id),
    Column("name", Text, nullable=False),
    Column("url", Text, nullable=False),
    Column("events", JSON, nullable=False),
    # Null: chats of any type, and any chat.
    Column("chat_types", JSON(none_as_null=True)),
    Column("chat_ids", JSON(none_as_null=True)),
    # Whether whoever chose its `url` and `events` was allowed to see QR codes.
    Column("gets_qr_codes", Boolean, nullable=False),
    Column("host_changed_at", Millis),
    Column("format", Text, nullable=False),
    Column("sealed_secret", LargeBinary, nullable=False),
    Column("sealed_previous_secret", LargeBinary),
    Column("previous_secret_expires_at", Millis),
    Column("sealed_headers", LargeBinary, nullable=False),
    Column("retry_count", Integer, nullable=False),
    Column("timeout_seconds", Integer, nullable=False),
    Column("retry_on", Text, nullable=False),
    Column("max_concurrency", Integer, nullable=False, server_default=str(DEFAULT_CONCURRENCY)),
    Column("ordered", Boolean, nullable=False),
    # `ordered` changed, and its waiting deliveries have not all been brought into step yet.
    Column("regrouping", Boolean, nullable=False),
    # Null while it is active.
    Column("disabled_reason", Text),
    Column("failure_count", Integer, nullable=False),
    Column("failing_since", Millis),
    Column("last_delivery_at", Millis),
    # See `undelivered.py`.
    Column("undelivered_count", Integer, nullable=False, server_default="0"),
    Column("dismissals", Integer, nullable=False, server_default="0"),
    Column("catch_up", Boolean, nullable=False, server_default=false()),
    # While dead deliveries are being queued again, the event after which the next batch starts.
    Column("catch_up_after", Id),
    # The delivery that is probing the receiver.
    Column("probe_id", Id),
    Column("created_at", Millis, nullable=False),
    Column("updated_at", Millis, nullable=False),
    # A deleted webhook's row stays until a worker has removed its deliveries.
    Column("deleted_at", Millis),
    info=personal(note="`chat_ids` is the admin's own list."),
)
# Every query on a user's behalf needs this condition.
EXISTING = webhooks.c.deleted_at.is_(None)
WEBHOOKS = webhooks.select().where(EXISTING).order_by(webhooks.c.id)

_BY_AGE = ("webhook_id", "undelivered_mark", "event_id")
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("webhook_id", Id, ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("event_id", Id, nullable=False, index=True),
    Column("event_type", Text, nullable=False),
    Column("account_id", Id, nullable=False),
    # Only where it is not the event's own body, as in another format or a test.
    Column("body", LargeBinary),
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    # How many of them came before a recovery gave it its retries anew.
    Column("earlier_attempts", Integer, nullable=False, server_default="0"),
    Column("status_code", Integer),
    Column("duration_ms", Integer),
    Column("last_error", Text),
    # Null once it is finished.
    Column("next_attempt_at", Millis),
    # When a worker may take it: `next_attempt_at`, or the end of the lease while it is leased.
    # Null when it is finished, and while it waits behind another of its `order_key`.
    Column("due_at", Millis),
    # The token of its lease.
    Column("leased_by", Id),
    # Null when it is finished, or its webhook is not ordered.
    Column("order_key", Id),
    Column("delivered_at", Millis),
    # Set when it ends without a success. It counts while this equals its webhook's `dismissals`.
    Column("undelivered_mark", Integer),
    Column("rounds", Integer, nullable=False, server_default="0"),
    Column("created_at", Millis, nullable=False),
    Index("ix_deliveries_shelves", *LOG_GROUP, "id"),
    Index(None, "webhook_id", "due_at", **only_where("due_at IS NOT NULL")),
    Index(None, "webhook_id", "order_key", "event_id", **only_where("order_key IS NOT NULL")),
    Index(
        "ix_deliveries_turns",
        "webhook_id",
        "order_key",
        **only_where("order_key IS NOT NULL AND due_at IS NOT NULL"),
    ),
    Index("ix_deliveries_undelivered", *_BY_AGE, **only_where("undelivered_mark IS NOT NULL")),
    Index("ix_deliveries_to_catch_up", *_BY_AGE, **only_where(MAY_CATCH_UP)),
    sqlite_with_rowid=False,
    info=personal(note="It goes with its event."),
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
    info=personal(note="It goes with its delivery."),
)

recoveries = Table(
    "recoveries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("webhook_id", Id, ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("since", Millis, nullable=False),
    Column("until", Millis, nullable=False),
    # The later end that was asked for while its webhook was off. It goes on when that is turned on.
    Column("goes_on_until", Millis),
    # Where its next batch starts.
    Column("after_event_id", Id, nullable=False),
    Column("events_checked", Integer, nullable=False),
    Column("deliveries_queued", Integer, nullable=False),
    Column("created_at", Millis, nullable=False),
    Column("finished_at", Millis),
    info=NOT_PERSONAL,
)
