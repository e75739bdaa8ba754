"""The link to Chatwoot."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _create(
        "chatwoot_links",
        ["account_id"],
        sa.Column("base_url", sa.Text(), nullable=False),
        sa.Column("chatwoot_account_id", sa.BigInteger(), nullable=False),
        sa.Column("inbox_id", sa.BigInteger(), nullable=False),
        sa.Column("groups", sa.Boolean(), nullable=False),
        sa.Column("sealed_secrets", sa.LargeBinary(), nullable=False),
    )
    _create(
        "chatwoot_conversations",
        ["account_id", "chat_id"],
        sa.Column("chat_id", ID, nullable=False),
        sa.Column("conversation_id", sa.BigInteger(), nullable=False),
        sa.Column("contact_id", sa.BigInteger()),
        sa.Column("is_outdated", sa.Boolean(), nullable=False),
    )
    _index("chatwoot_conversations", "account_id", "conversation_id")
    _create(
        "chatwoot_messages",
        ["position"],
        sa.Column("position", SERIAL, nullable=False),
        sa.Column("chatwoot_id", sa.BigInteger(), nullable=False),
        sa.Column("conversation_id", sa.BigInteger(), nullable=False),
        sa.Column("message_id", ID),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("part", sa.Integer(), nullable=False),
        sa.Column("digest", sa.LargeBinary()),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        _goes_with("messages", "chatwoot_messages", "message_id"),
    )
    _index("chatwoot_messages", "message_id")
    _index("chatwoot_messages", "account_id", "chatwoot_id")
    _index("chatwoot_messages", "created_at", where="message_id IS NULL")
    _create(
        "chatwoot_tasks",
        ["id"],
        sa.Column("id", ID, nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("chat_id", ID, nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("payload", sa.JSON(), nullable=False),
        sa.Column("due_at", sa.BigInteger()),
        sa.Column("lease_token", ID),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("refusals", sa.Integer(), nullable=False),
        sa.Column("last_error", sa.Text()),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
    )
    queue = ("account_id", "direction", "chat_id")
    _index("chatwoot_tasks", *queue, "position", "id", name="order")
    _index("chatwoot_tasks", *queue, name="due", where="due_at IS NOT NULL")


def _create(table: str, key: list[str], *items: sa.schema.SchemaItem) -> None:
    op.create_table(
        table,
        sa.Column("account_id", ID, nullable=False),
        *items,
        _goes_with("accounts", table, "account_id"),
        sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{table}")),
    )


def _index(table: str, *columns: str, name: str = "", where: str = "") -> None:
    condition = sa.text(where) if where else None
    name = op.f(f"ix_{table}_{name or '_'.join(columns)}")
    op.create_index(name, table, columns, sqlite_where=condition, postgresql_where=condition)


def _goes_with(parent: str, table: str, column: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_{table}_{column}")
    return sa.ForeignKeyConstraint([column], [f"{parent}.id"], name=name, ondelete="CASCADE")
