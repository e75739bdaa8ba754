from sqlalchemy import Column, Index, Integer, Table

from gateway.db.columns import Id, Millis, Text, metadata

admins = Table(
    "admins",
    metadata,
    Column("id", Id, primary_key=True),
    Column("email", Text, nullable=False, unique=True),
    Column("password_hash", Text, nullable=False),
    # JWTs carry it, so raising it ends them.
    Column("password_version", Integer, nullable=False),
    Column("created_at", Millis, nullable=False),
)

login_attempts = Table(
    "login_attempts",
    metadata,
    Column("id", Id, primary_key=True),
    Column("address", Text, nullable=False),
    Column("email_digest", Text, nullable=False),
    Column("created_at", Millis, nullable=False),
    Index(None, "address"),
)
