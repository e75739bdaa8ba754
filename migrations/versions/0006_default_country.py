"""The country of an account's national numbers, and a way to find who has written in a group."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("accounts", sa.Column("default_country", sa.Text()))
    where = sa.text("direction = 'incoming' AND from_id != chat_id")
    op.create_index(
        "ix_messages_group_senders",
        "messages",
        ["account_id", "from_id"],
        sqlite_where=where,
        postgresql_where=where,
    )
