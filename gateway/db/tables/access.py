from sqlalchemy import JSON, Column, Index, Integer, Table

from gateway.db.personal_data import NOT_PERSONAL
from gateway.db.tables.columns import Id, Millis, Text, metadata

admins = Table(
    "admins",
    metadata,
    Column("id", Id, primary_key=True),
    Column("email", Text, nullable=False, unique=True),
    Column("password_hash", Text, nullable=False),
    # JWTs carry it, so raising it ends them.
    Column("password_version", Integer, nullable=False),
    Column("created_at", Millis, nullable=False),
    Column("role", Text, nullable=False, server_default="admin"),
    # An agent's accounts. Null: every account. Deleted ones stay listed, so a limit never widens.
    Column("account_ids", JSON(none_as_null=True)),
    info=NOT_PERSONAL,
)
IS_ADMIN = admins.c.role == "admin"

login_attempts = Table(
    "login_attempts",
    metadata,
    Column("id", Id, primary_key=True),
    Column("address", Text, nullable=False),
    Column("email_digest", Text, nullable=False),
    Column("created_at", Millis, nullable=False),
    Index(None, "address"),
    info=NOT_PERSONAL,
)

logouts = Table(
    "logouts",
    metadata,
    Column("login_id", Id, primary_key=True),
    Column("created_at", Millis, nullable=False),
    info=NOT_PERSONAL,
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Id, primary_key=True),
    Column("name", Text, nullable=False),
    # SHA-256 is enough: a token is 256 random bits, not a word that could be guessed.
    Column("digest", Id, nullable=False, unique=True),
    Column("prefix", Text, nullable=False),
    Column("scopes", JSON, nullable=False),
    # Null: every account. Deleted accounts stay listed, so a limit never widens.
    Column("account_ids", JSON(none_as_null=True)),
    Column("expires_at", Millis),
    Column("last_used_at", Millis),
    Column("created_at", Millis, nullable=False),
    info=NOT_PERSONAL,
)

audit_entries = Table(
    "audit_entries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("actor_id", Id, nullable=False),
    Column("actor_name", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("target_id", Id, nullable=False),
    # As it was called then, so that the log still reads well once the target is gone.
    Column("target_name", Text),
    Column("fields", JSON, nullable=False),
    Column("created_at", Millis, nullable=False),
    Index(None, "target_id", "id"),
    info=NOT_PERSONAL,
)
