"""Events that join the index by chat after their burst."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("events", sa.Column("unindexed", sa.Boolean()))
    op.drop_index("ix_events_chat_id_id", "events")
    _index("ix_events_chat_id_id", ["chat_id", "id"], "chat_id IS NOT NULL AND unindexed IS NULL")
    _index("ix_events_unindexed", ["unindexed", "id"], "unindexed IS NOT NULL")


def _index(name: str, columns: list[str], condition: str) -> None:
    where = sa.text(condition)
    op.create_index(name, "events", columns, sqlite_where=where, postgresql_where=where)
