from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    ForeignKey,
    Index,
    LargeBinary,
    Table,
)

from gateway.db.personal_data import NOT_PERSONAL, personal
from gateway.db.tables.columns import (
    Id,
    Millis,
    Text,
    account_column,
    metadata,
    only_where,
    queue_columns,
)

FAILED_DOWNLOAD = (
    "error IS NOT NULL AND stored_at IS NULL AND due_at IS NULL AND dismissed_at IS NULL"
)

media = Table(
    "media",
    metadata,
    Column("id", Id, primary_key=True),
    account_column(nullable=False, index=True),
    # pending: not downloaded yet. stored. removing: its file must still be deleted. gone.
    Column("state", Text, nullable=False),
    Column("mime_type", Text, nullable=False),
    Column("filename", Text),
    Column("size", BigInteger),
    # A `Preview`, once the file has been looked into.
    Column("preview", JSON(none_as_null=True)),
    # What the connector needs for the download. It can hold the file's key.
    Column("sealed_source", LargeBinary),
    # A pending file with no `due_at` is not downloaded before someone asks for it.
    *queue_columns("account_id"),
    # Why it is gone, or why the last try failed.
    Column("error", JSON(none_as_null=True)),
    Column("stored_at", Millis),
    Column("dismissed_at", Millis),
    Column("created_at", Millis, nullable=False),
    Index(None, "state", "stored_at"),
    Index("ix_media_failed", "account_id", "id", **only_where(FAILED_DOWNLOAD)),
    info=personal(note="It and its file go with the last message or event that holds them."),
)

# An uploaded file can go with any number of messages.
attachments = Table(
    "attachments",
    metadata,
    Column("message_id", Id, ForeignKey("messages.id", ondelete="CASCADE"), primary_key=True),
    Column("media_id", Id, ForeignKey("media.id", ondelete="CASCADE"), nullable=False, index=True),
    sqlite_with_rowid=False,
    info=personal(note="It goes with its message."),
)

# Files for messages that are still to be made, such as a broadcast's. They count as queued.
media_holds = Table(
    "media_holds",
    metadata,
    Column("holder_id", Id, primary_key=True),
    Column("media_id", Id, ForeignKey("media.id", ondelete="CASCADE"), nullable=False, index=True),
    info=NOT_PERSONAL,
)

# A running total, so that checking the quota does not add up every file.
media_usage = Table(
    "media_usage",
    metadata,
    account_column(primary_key=True),
    Column("bytes", BigInteger, nullable=False),
    info=NOT_PERSONAL,
)
