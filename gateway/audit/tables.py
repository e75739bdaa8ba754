from sqlalchemy import JSON, Column, Table

from gateway.db.columns import Id, Millis, Text, metadata

audit_entries = Table(
    "audit_entries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("actor_id", Id, nullable=False),
    Column("actor_name", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("target_id", Id, nullable=False),
    Column("fields", JSON, nullable=False),
    Column("created_at", Millis, nullable=False),
)
