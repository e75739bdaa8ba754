from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ColumnElement,
    Index,
    Integer,
    LargeBinary,
    Table,
    select,
)

from gateway.db.personal_data import NOT_PERSONAL, personal
from gateway.db.tables.columns import Id, Millis, Text, account_column, metadata

accounts = Table(
    "accounts",
    metadata,
    Column("id", Id, primary_key=True),
    Column("name", Text, nullable=False),
    Column("provider", Text, nullable=False),
    Column("sealed_config", LargeBinary, nullable=False),
    Column("sends_per_minute", Integer),
    Column("default_country", Text),
    Column("reject_calls", Boolean),
    Column("reject_calls_message", Text),
    Column("opt_out_keywords", JSON(none_as_null=True)),
    Column("opt_in_keywords", JSON(none_as_null=True)),
    Column("ai_enabled", Boolean, nullable=False, default=False),
    Column("status", Text, nullable=False),
    Column("status_since", Millis, nullable=False),
    # An outage lasts from a loss that nobody asked for until it connects, whatever the status.
    Column("down_since", Millis),
    Column("reason", Text),
    Column("last_error", Text),
    Column("phone_number", Text),
    Column("qr", Text),
    Column("qr_expires_at", Millis),
    # Whether it has connected since it was created, or since its credentials were revoked.
    Column("is_set_up", Boolean, nullable=False),
    # When an admin disconnected it, if it was set up and has not connected since.
    Column("stopped_at", Millis),
    # What its connector remembers, and the three values of that connector's `Standing`.
    Column("sealed_memory", LargeBinary),
    Column("app_id", Text),
    Column("token_expires_at", Millis),
    Column("warnings", JSON),
    # Whether its connector should run. Raising `revision` starts that connector afresh.
    Column("wanted", Boolean, nullable=False),
    Column("revision", Integer, nullable=False),
    # The `serve` process that runs its connector and its sender.
    Column("node_id", Id),
    Column("created_at", Millis, nullable=False),
    Column("updated_at", Millis, nullable=False),
    # From then on it is hidden, and `removal` takes away what it held.
    Column("deleted_at", Millis),
    info=NOT_PERSONAL,
)
NOT_DELETED = accounts.c.deleted_at.is_(None)


def is_of_live_account(table: Table) -> ColumnElement[bool]:
    """For a list over all accounts: a deleted account's rows take a while to go."""
    return table.c.account_id.not_in(select(accounts.c.id).where(~NOT_DELETED))


ACCOUNTS = accounts.select().where(NOT_DELETED).order_by(accounts.c.id)

# Calls that a provider allows only a few of. Like its own count, they outlive the account.
limited_calls = Table(
    "limited_calls",
    metadata,
    Column("id", Id, primary_key=True),
    Column("name", Text, nullable=False),
    Column("counts_until", Millis, nullable=False),
    info=NOT_PERSONAL,
)

# Updates that were taken in and have no row of their own to tell a repeat by.
seen_updates = Table(
    "seen_updates",
    metadata,
    account_column(primary_key=True),
    Column("digest", LargeBinary, primary_key=True),
    Column("created_at", Millis, nullable=False, index=True),
    sqlite_with_rowid=False,
    info=personal(note="Only hashes, which keep an erased message from coming back."),
)

# The latest things from a provider that the gateway could not read.
unhandled_updates = Table(
    "unhandled_updates",
    metadata,
    Column("id", Id, primary_key=True),
    account_column(nullable=False),
    Column("kind", Text, nullable=False),
    Column("raw", JSON),
    Column("dismissed_at", Millis),
    Column("created_at", Millis, nullable=False),
    Index(None, "account_id", "id"),
    info=personal(named_in=("raw",), ages_by="id", id_prefix="unr"),
)
