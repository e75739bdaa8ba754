from sqlalchemy import JSON, Column, Index, Integer, Table

from gateway.db.personal_data import personal
from gateway.db.tables.columns import (
    Id,
    Millis,
    Text,
    account_column,
    metadata,
    only_where,
    queue_columns,
)

broadcasts = Table(
    "broadcasts",
    metadata,
    Column("id", Id, primary_key=True),
    account_column(nullable=False),
    Column("name", Text, nullable=False),
    # As the API shows it, or `preparing` while its recipients are being stored.
    Column("status", Text, nullable=False),
    # A `Pattern`: the message, with its variables not filled in.
    Column("pattern", JSON, nullable=False),
    Column("send_at", Millis),
    # How many of its messages were queued, and the steady time of the latest start or batch.
    Column("queued", Integer, nullable=False),
    Column("moved_at", Millis),
    # Failures up to this position came before a resume, and do not stop it again.
    Column("resumed_after", Integer, nullable=False),
    Column("stop_reason", Text),
    # Steady times.
    Column("stopped_at", Millis),
    Column("finished_at", Millis),
    *queue_columns("account_id"),
    Column("created_at", Millis, nullable=False),
    Index(None, "account_id", "id"),
    info=personal(note="Its text is the same for everyone.", ages_by="finished_at"),
)

# The rows of a broadcast's list. They are too many to go in one statement with their broadcast, so
# retention removes them after it.
broadcast_recipients = Table(
    "broadcast_recipients",
    metadata,
    Column("broadcast_id", Id, primary_key=True),
    Column("position", Integer, primary_key=True),
    account_column(nullable=False),
    # The row's number and its recipient, as the caller gave them.
    Column("row_number", Integer, nullable=False),
    Column("typed", Text, nullable=False),
    Column("chat_id", Id),
    # Until its message is made.
    Column("variables", JSON(none_as_null=True)),
    # `skipped`, `pending` (it has no message yet), `cancelled`, or its message's status.
    Column("status", Text, nullable=False),
    # Why it was skipped or failed: a code, and words.
    Column("reason", Text),
    Column("detail", Text),
    Column("message_id", Id),
    Index(None, "broadcast_id", "status", "position"),
    Index(None, "account_id", "chat_id"),
    Index(None, "message_id", **only_where("message_id IS NOT NULL")),
    info=personal(
        id_in=("chat_id",),
        ages_by="broadcast_id",
        id_prefix="brd",
        ages_if="broadcast_id NOT IN (SELECT id FROM broadcasts)",
    ),
)
