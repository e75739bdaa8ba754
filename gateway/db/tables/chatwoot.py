from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
)

from gateway.db.personal_data import NOT_PERSONAL, personal
from gateway.db.tables.columns import (
    Id,
    Millis,
    Serial,
    Text,
    account_column,
    metadata,
    only_where,
    queue_columns,
)

chatwoot_links = Table(
    "chatwoot_links",
    metadata,
    account_column(primary_key=True),
    Column("base_url", Text, nullable=False),
    Column("chatwoot_account_id", BigInteger, nullable=False),
    Column("inbox_id", BigInteger, nullable=False),
    Column("groups", Boolean, nullable=False),
    Column("sealed_secrets", LargeBinary, nullable=False),
    # The agent bot that copies of the AI's and the API's messages are credited to.
    Column("bot_id", BigInteger),
    # Steady times: of Chatwoot's latest webhook, and of the first post since then.
    Column("heard_at", Millis),
    Column("unheard_since", Millis),
    info=NOT_PERSONAL,
)

# Where each chat is in Chatwoot.
chatwoot_conversations = Table(
    "chatwoot_conversations",
    metadata,
    account_column(primary_key=True),
    Column("chat_id", Id, primary_key=True),
    Column("conversation_id", BigInteger, nullable=False),
    Column("contact_id", BigInteger),
    # Whether the contact has yet to be given the chat's new id.
    Column("is_outdated", Boolean, nullable=False),
    # The conversation's `created_at` in Chatwoot. Null in the rows of earlier releases.
    Column("opened_at", BigInteger),
    # The name that the gateway last had for the contact. Any other was written in Chatwoot.
    Column("contact_name", Text),
    Index(None, "account_id", "conversation_id"),
    info=personal(id_in=("chat_id",)),
)

# Pairs a message here with one in Chatwoot. Either may have several on the other side.
chatwoot_messages = Table(
    "chatwoot_messages",
    metadata,
    Column("position", Serial, primary_key=True),
    account_column(nullable=False),
    Column("chatwoot_id", BigInteger, nullable=False),
    Column("conversation_id", BigInteger, nullable=False),
    # Null for an agent's message that was refused, or deleted before it was sent.
    Column("message_id", Id, ForeignKey("messages.id", ondelete="CASCADE"), index=True),
    # See `pairs.Role`.
    Column("role", Text, nullable=False),
    # Which piece of an agent's message this is.
    Column("part", Integer, nullable=False),
    # Of the content, and the status, that Chatwoot shows.
    Column("digest", LargeBinary),
    Column("status", Text, nullable=False),
    Column("created_at", Millis, nullable=False),
    # The message's `created_at` in Chatwoot. Null in the rows of earlier releases.
    Column("written_at", BigInteger),
    Index(None, "account_id", "chatwoot_id"),
    Index(None, "created_at", **only_where("message_id IS NULL")),
    info=personal(
        note="It goes with its message, or holds only numbers of Chatwoot's.",
        ages_by="created_at",
        ages_if="message_id IS NULL",
    ),
)

# A queue for each chat and direction, in the order of `position` and then `id`.
chatwoot_tasks = Table(
    "chatwoot_tasks",
    metadata,
    Column("id", Id, primary_key=True),
    account_column(nullable=False),
    Column("direction", Text, nullable=False),
    Column("chat_id", Id, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("payload", JSON, nullable=False),
    *queue_columns("account_id", "direction"),
    Column("created_at", Millis, nullable=False),
    Index("ix_chatwoot_tasks_order", "account_id", "direction", "chat_id", "position", "id"),
    # Without `due_at` in it, SQLite would go through every chat's tasks by the queue's own index.
    Index(None, "account_id", "direction", "chat_id", "due_at", **only_where("due_at IS NOT NULL")),
    info=personal(id_in=("chat_id",)),
)
