from sqlalchemy import JSON, BigInteger, Column, Index, Integer, LargeBinary, Table

from gateway.db.personal_data import personal
from gateway.db.tables.columns import Id, Millis, Text, account_column, metadata, queue_columns

# Whether it is switched on is `accounts.ai_enabled`, which intake has at hand without a query.
ai_settings = Table(
    "ai_settings",
    metadata,
    account_column(primary_key=True),
    Column("options", JSON, nullable=False),
    Column("sealed_key", LargeBinary),
    Column("sealed_headers", LargeBinary),
    # A date in the account's time zone, and the tokens spent on it.
    Column("usage_day", Text),
    Column("tokens_used", BigInteger),
    # What the endpoint's answers have shown about it: a `Learned`.
    Column("learned", JSON(none_as_null=True)),
    info=personal(note="The allow and block lists are the admin's own."),
)

ai_replies = Table(
    "ai_replies",
    metadata,
    Column("id", Id, primary_key=True),
    account_column(nullable=False),
    Column("chat_id", Id, nullable=False),
    # It answers the chat's incoming messages from the first of these to the second.
    Column("first_message_id", Id, nullable=False),
    Column("in_reply_to", Id, nullable=False),
    Column("status", Text, nullable=False),
    *queue_columns("account_id"),
    # How often newer messages made the model write it again.
    Column("rewrites", Integer, nullable=False),
    Column("model", Text, nullable=False),
    Column("text", Text),
    Column("prompt_tokens", BigInteger),
    Column("completion_tokens", BigInteger),
    Column("duration_ms", Integer),
    Column("message_ids", JSON(none_as_null=True)),
    Column("approved_by", Text),
    # Until then it counts towards the chat's hourly cap.
    Column("counts_until", Millis),
    Column("cause", Text),
    Column("endpoint_said", Text),
    Column("dismissed_at", Millis),
    Column("created_at", Millis, nullable=False),
    Index(None, "account_id", "id"),
    Index(None, "account_id", "chat_id", "status"),
    Index(None, "status", "id"),
    info=personal(
        id_in=("chat_id",),
        message_in=("first_message_id", "in_reply_to"),
        ages_by="id",
        id_prefix="rpl",
        ages_if="status NOT IN ('waiting', 'generating', 'draft', 'sending')",
    ),
)
