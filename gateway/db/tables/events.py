from sqlalchemy import Column, LargeBinary, Table

from gateway.db.tables.columns import Id, Text, metadata

# Ids rise in commit order and hold the time, so they serve as cursor and as index by time.
events = Table(
    "events",
    metadata,
    Column("id", Id, primary_key=True),
    # No foreign key: the log also tells of accounts that are gone.
    Column("account_id", Id),
    Column("type", Text, nullable=False),
    Column("chat_id", Id),
    # The very bytes that are signed and posted.
    Column("body", LargeBinary, nullable=False),
)
