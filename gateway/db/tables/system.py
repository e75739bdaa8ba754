from sqlalchemy import Column, Table

from gateway.db.personal_data import NOT_PERSONAL
from gateway.db.tables.columns import Id, Millis, Text, metadata

# Single values about the installation as a whole.
facts = Table(
    "facts",
    metadata,
    Column("name", Id, primary_key=True),
    Column("value", Text, nullable=False),
    info=NOT_PERSONAL,
)

# The `serve` and `worker` processes, by their heartbeat.
nodes = Table(
    "nodes",
    metadata,
    Column("id", Id, primary_key=True),
    Column("role", Text, nullable=False),
    Column("seen_at", Millis, nullable=False),
    info=NOT_PERSONAL,
)
