from sqlalchemy import Column, Integer, Table

from gateway.db.tables.columns import Id, Millis, Text, metadata

# Alerts that wait to be sent, one row for each admin. A row goes when it is sent or given up on.
emails = Table(
    "emails",
    metadata,
    Column("id", Id, primary_key=True),
    Column("recipient", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("tries", Integer, nullable=False),
    # The next try, or the end of the lease while a worker is sending it.
    Column("due_at", Millis, nullable=False, index=True),
    Column("lease_token", Id),
    Column("created_at", Millis, nullable=False),
)
