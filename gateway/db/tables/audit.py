from sqlalchemy import JSON, Column, Index, Table

from gateway.db.tables.columns import Id, Millis, Text, metadata

audit_entries = Table(
    "audit_entries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("actor_id", Id, nullable=False),
    Column("actor_name", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("target_id", Id, nullable=False),
    # As it was called then, so that the log still reads well once the target is gone.
    Column("target_name", Text),
    Column("fields", JSON, nullable=False),
    Column("created_at", Millis, nullable=False),
    Index(None, "target_id", "id"),
)
