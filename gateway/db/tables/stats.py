from sqlalchemy import BigInteger, Column, Table

from gateway.db.personal_data import NOT_PERSONAL
from gateway.db.tables.columns import Id, Millis, metadata

# Counts by the hour, kept in the transaction of what they count, so that charts and metrics
# cover every process and never scan the logs.
hourly_counters = Table(
    "hourly_counters",
    metadata,
    Column("hour", Millis, primary_key=True),
    Column("name", Id, primary_key=True),
    Column("subject", Id, primary_key=True),
    Column("label", Id, primary_key=True),
    Column("amount", BigInteger, nullable=False),
    sqlite_with_rowid=False,
    info=NOT_PERSONAL,
)

# The same counts for all time. They go on rising when retention removes old hours.
totals = Table(
    "totals",
    metadata,
    Column("name", Id, primary_key=True),
    Column("subject", Id, primary_key=True),
    Column("label", Id, primary_key=True),
    Column("amount", BigInteger, nullable=False),
    sqlite_with_rowid=False,
    info=NOT_PERSONAL,
)
