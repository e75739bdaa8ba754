from sqlalchemy import Column, ForeignKey, Integer, Table

from gateway.db.personal_data import NOT_PERSONAL, personal
from gateway.db.tables.columns import Id, Millis, Text, metadata

# What a job could not handle. A row stays until the item succeeds or an admin dismisses it.
set_aside = Table(
    "set_aside",
    metadata,
    Column("job", Id, primary_key=True),
    # An id, such as a delivery's or a message's.
    Column("item", Id, primary_key=True),
    # A foreseen cause, or an exception's class. The exception's text could quote a message.
    Column("error", Text, nullable=False),
    Column("times", Integer, nullable=False),
    Column("last_at", Millis, nullable=False),
    info=personal(named_in=("item", "error")),
)

# The jobs that make no progress in a process. Only the rows of living processes count.
stalls = Table(
    "stalls",
    metadata,
    Column("node_id", Id, ForeignKey("nodes.id", ondelete="CASCADE"), primary_key=True),
    Column("job", Id, primary_key=True),
    info=NOT_PERSONAL,
)
