"""Unread counts, names to search by, and who wrote an outgoing message."""

import sqlalchemy as sa
from alembic import op

from gateway.core.messages.search_words import folded

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    an_id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("messages", sa.Column("author", sa.Text()))
    op.add_column("chats", sa.Column("search_name", sa.Text()))
    op.add_column("chats", sa.Column("unread_count", sa.Integer()))
    op.add_column("chats", sa.Column("first_unread_id", an_id))
    unread = sa.text("first_unread_id IS NOT NULL")
    op.create_index(
        "ix_chats_unread", "chats", ["account_id"], sqlite_where=unread, postgresql_where=unread
    )
    connection = op.get_bind()
    named = connection.execute(sa.text("SELECT account_id, id, name FROM chats WHERE name != ''"))
    save = sa.text("UPDATE chats SET search_name = :name WHERE account_id = :account AND id = :id")
    if rows := [{"account": row[0], "id": row[1], "name": folded(row[2])} for row in named]:
        connection.execute(save, rows)
