from sqlalchemy import JSON, BigInteger, Column, ForeignKey, Integer, LargeBinary, Table

from gateway.db.personal_data import NOT_PERSONAL, personal
from gateway.db.tables.columns import Id, Millis, Text, account_column, metadata, queue_columns

transcription_settings = Table(
    "transcription_settings",
    metadata,
    account_column(primary_key=True),
    Column("options", JSON, nullable=False),
    Column("sealed_key", LargeBinary),
    Column("sealed_headers", LargeBinary),
    # A date in UTC, and the seconds of audio sent on it.
    Column("usage_day", Text),
    Column("seconds_used", BigInteger),
    # The endpoint's latest failure, until a call succeeds.
    Column("last_error", Text),
    info=NOT_PERSONAL,
)

# The messages that wait for a transcript. The text itself is kept in the message's `extras`.
transcriptions = Table(
    "transcriptions",
    metadata,
    Column("id", Id, ForeignKey("messages.id", ondelete="CASCADE"), primary_key=True),
    account_column(nullable=False),
    *queue_columns("account_id", always_due=True),
    # What the attempt under way has taken from the day's budget.
    Column("seconds_charged", Integer, nullable=False),
    info=personal(note="It goes with its message."),
)

# The messages that got none, for the admin. A scan of all messages would be too slow for that.
failed_transcriptions = Table(
    "failed_transcriptions",
    metadata,
    Column("id", Id, ForeignKey("messages.id", ondelete="CASCADE"), primary_key=True),
    account_column(nullable=False),
    Column("cause", Text, nullable=False),
    Column("dismissed_at", Millis),
    info=personal(note="It goes with its message."),
)
