from sqlalchemy import Column, Index, LargeBinary, Table

from gateway.db.personal_data import personal
from gateway.db.tables.columns import Id, Text, metadata, only_where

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
    # On `message.*` events. It and `chat_id` lead from a customer to the deliveries.
    Column("message_id", Id),
    Index(None, "chat_id", "id", **only_where("chat_id IS NOT NULL")),
    Index(None, "message_id", "id", **only_where("message_id IS NOT NULL")),
    info=personal(note="See `erasure/event_log.py`."),
)
