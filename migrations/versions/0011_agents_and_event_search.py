"""Agents, and finding a chat's or a message's events."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("admins", sa.Column("role", sa.Text(), nullable=False, server_default="admin"))
    op.add_column("admins", sa.Column("account_ids", sa.JSON()))
    op.add_column("events", sa.Column("message_id", ID))
    _copy_message_ids()
    for column in ("chat_id", "message_id"):
        where = sa.text(f"{column} IS NOT NULL")
        op.create_index(
            f"ix_events_{column}_id",
            "events",
            [column, "id"],
            sqlite_where=where,
            postgresql_where=where,
        )


def _copy_message_ids() -> None:
    if op.get_bind().dialect.name == "sqlite":
        body = "CAST(body AS TEXT)"
        found = f"CASE WHEN json_valid({body}) THEN json_extract({body}, '$.data.message_id') END"
    else:
        # PostgreSQL refuses JSON that holds a NUL character, as a stranger's message may.
        body = "replace(convert_from(body, 'UTF8'), 'u0000', 'u0020')"
        found = f"CAST({body} AS json) -> 'data' ->> 'message_id'"
    op.execute(f"UPDATE events SET message_id = {found} WHERE substr(type, 1, 8) = 'message.'")
