from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    Table,
    UniqueConstraint,
    bindparam,
)

from gateway.base import clock
from gateway.db.personal_data import personal
from gateway.db.tables.columns import (
    Id,
    Millis,
    Serial,
    Text,
    account_column,
    metadata,
    only_where,
    without_index,
)

FAILED_SEND = "status IN ('failed', 'unknown') AND deleted_at IS NULL AND dismissed_at IS NULL"
IS_REPLY = "priority = 0"
FROM_GROUP_MEMBER = "direction = 'incoming' AND from_id != chat_id"

messages = Table(
    "messages",
    metadata,
    # A number that stays with the row, for the search index.
    Column("position", Serial, primary_key=True),
    Column("id", Id, nullable=False, unique=True),
    account_column(nullable=False),
    Column("wa_message_id", Id),
    Column("chat_id", Id, nullable=False),
    Column("direction", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("from_id", Id),
    Column("from_name", Text),
    Column("body", Text),
    Column("extras", JSON(none_as_null=True)),
    Column("reply_to", Id),
    Column("status", Text, nullable=False),
    Column("origin", Text),
    # The name of the login or token that sent it. Shown in the dashboard alone.
    Column("author", Text),
    Column("error", JSON(none_as_null=True)),
    Column("send_at", Millis),
    Column("broadcast_id", Id),
    Column("sent_at", Millis),
    Column("edited_at", Millis),
    Column("deleted_at", Millis),
    Column("dismissed_at", Millis),
    # Set until the message itself has come: see `placeholders.Kind`.
    Column("placeholder", Text),
    Column("created_at", Millis, nullable=False),
    UniqueConstraint("wa_message_id", "account_id"),
    Index(None, "account_id", "chat_id", "id"),
    Index(None, "account_id", "id"),
    Index(None, "account_id", "broadcast_id", "id", **only_where("broadcast_id IS NOT NULL")),
    Index("ix_messages_failed", "account_id", "id", **only_where(FAILED_SEND)),
    Index("ix_messages_group_senders", "account_id", "from_id", **only_where(FROM_GROUP_MEMBER)),
    sqlite_autoincrement=True,
    info=personal(note="Erased first, with their files and the quotes of them."),
)
# For look-ups by an id. Given the bare column, PostgreSQL walks all of an account's messages for
# as long as its statistics say that they are few.
OF_ACCOUNT = without_index(messages.c.account_id) == bindparam("account_id")

chats = Table(
    "chats",
    metadata,
    account_column(primary_key=True),
    Column("id", Id, primary_key=True),
    Column("name", Text),
    # The provider's time for the name.
    Column("named_at", Millis),
    # The name without case and accents.
    Column("search_name", Text),
    Column("last_message_at", Millis),
    Column("last_incoming_at", Millis),
    # A copy of what `opt_outs` says, so that showing a chat takes no look-up.
    Column("opted_out", Boolean),
    # Set together, and null when all is read.
    Column("unread_count", Integer),
    Column("first_unread_id", Id),
    # Set together. A pause without an end lasts until `clock.LATEST`.
    Column("ai_pause_reason", Text),
    Column("ai_paused_at", Millis),
    Column("ai_paused_until", Millis),
    Column("created_at", Millis, nullable=False),
    Index(None, "ai_paused_until", **only_where("ai_paused_until IS NOT NULL")),
    Index("ix_chats_unread", "account_id", **only_where("first_unread_id IS NOT NULL")),
    sqlite_with_rowid=False,
    info=personal(note="Erased last, with the aliases."),
)

# Other ids of a person, which keep working: a privacy id, or another spelling of the number.
aliases = Table(
    "aliases",
    metadata,
    account_column(primary_key=True),
    Column("alias", Id, primary_key=True),
    Column("id", Id, nullable=False),
    # True while some messages are still under the alias; otherwise null.
    Column("moving", Boolean),
    Index(None, "account_id", "id"),
    Index(None, "moving", **only_where("moving IS NOT NULL")),
    sqlite_with_rowid=False,
    info=personal(note="Erased last, since a second try needs them."),
)

# Updates that wait for a send's result, for their message, or for a time.
held_updates = Table(
    "held_updates",
    metadata,
    Column("position", Serial, primary_key=True),
    account_column(nullable=False),
    # It is held until this time, and until the sends that had started by then have ended.
    Column("release_at", Millis),
    # If set, only sends to this chat count, and the chat's later updates wait behind it.
    Column("chat_id", Id),
    # The message that it waits for, and a hash by which a repeat is dropped.
    Column("wa_message_id", Id),
    Column("digest", LargeBinary),
    Column("payload", JSON, nullable=False),
    Column("created_at", Millis, nullable=False, index=True),
    Index(None, "account_id", "wa_message_id"),
    Index(None, "account_id", "release_at", **only_where("release_at IS NOT NULL")),
    info=personal(
        named_in=("payload",),
        ages_by="created_at",
        longest=8 * clock.DAY,
        ages_if="release_at IS NULL",
    ),
)

# The send queue. A row goes when its message is sent or has failed.
outbox = Table(
    "outbox",
    metadata,
    Column("position", Serial, primary_key=True),
    Column("message_id", Id, nullable=False, unique=True),
    account_column(nullable=False),
    Column("chat_id", Id, nullable=False),
    # Set on a chat's first waiting message alone, so that finding work never scans a backlog.
    Column("due_at", Millis),
    # Set, on disk, before the connector is called.
    Column("started_at", Millis),
    Column("tries", Integer, nullable=False),
    Column("last_error", Text),
    Column("expires_at", Millis, nullable=False),
    # See `send_order`.
    Column("priority", Integer, nullable=False, server_default="1"),
    # While it is scheduled: its time by the wall clock, and how long it may wait from then.
    Column("send_at", Millis),
    Column("lifetime", Millis),
    Column("typing_seconds", Integer),
    Column("promotional", Boolean),
    Index(None, "account_id", "chat_id", "position"),
    Index(None, "account_id", "expires_at"),
    Index(None, "account_id", "priority", "due_at", "position", **only_where("due_at IS NOT NULL")),
    Index("ix_outbox_replies", "account_id", "chat_id", "priority", **only_where(IS_REPLY)),
    Index(None, "account_id", "send_at", **only_where("send_at IS NOT NULL")),
    Index(None, "account_id", "started_at", **only_where("started_at IS NOT NULL")),
    info=personal(note="It goes with its message."),
)

# A lifted opt-out keeps its row, so that an older STOP that arrives late does not bring it back.
opt_outs = Table(
    "opt_outs",
    metadata,
    account_column(primary_key=True),
    # A keyed hash of the person's id.
    Column("digest", LargeBinary, primary_key=True),
    # New with each change.
    Column("id", Id, nullable=False),
    # Null after an erasure.
    Column("contact_id", Id),
    Column("opted_out", Boolean, nullable=False),
    Column("source", Text, nullable=False),
    # WhatsApp's time for the person's own latest choice.
    Column("chosen_at", Millis),
    Column("created_at", Millis, nullable=False),
    Index(None, "account_id", "id"),
    info=personal(id_in=("contact_id",), note="An opt-out stays, with the hash alone."),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    account_column(primary_key=True),
    Column("key", Id, primary_key=True),
    Column("request_digest", LargeBinary, nullable=False),
    Column("answer", JSON, nullable=False),
    Column("created_at", Millis, nullable=False, index=True),
    info=personal(note="See `erasure/quotes.py`.", ages_by="created_at"),
)
