"""The same columns in every work queue."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
HAS_DUE_TIME = {f"{name}_where": sa.text("due_at IS NOT NULL") for name in ("sqlite", "postgresql")}


def _add_count(table: str, name: str) -> None:
    op.add_column(table, sa.Column(name, sa.Integer, nullable=False, server_default="0"))


def upgrade() -> None:
    for table, old, new in (
        ("ai_replies", "attempts", "tries"),
        ("transcriptions", "attempts", "tries"),
        ("chatwoot_tasks", "refusals", "failures"),
    ):
        op.execute(f"ALTER TABLE {table} RENAME COLUMN {old} TO {new}")
    for table in ("emails", "media", "transcriptions"):
        _add_count(table, "failures")
        op.execute(f"UPDATE {table} SET failures = tries WHERE tries > 0")
    for table in ("emails", "media", "transcriptions", "ai_replies"):
        _add_count(table, "lost_leases")
        op.add_column(table, sa.Column("last_error", sa.Text))
    _add_count("chatwoot_tasks", "lost_leases")
    _add_count("ai_replies", "rewrites")
    op.add_column("ai_replies", sa.Column("lease_token", ID))
    op.execute("UPDATE media SET lease_token = NULL WHERE state = 'pending' AND NOT leased")
    op.execute("ALTER TABLE media DROP COLUMN leased")

    for table in ("emails", "media", "transcriptions"):
        op.drop_index(f"ix_{table}_due_at", table)
    op.drop_index("ix_chatwoot_tasks_due")
    for table, columns in (
        ("emails", ["due_at"]),
        ("media", ["account_id", "due_at"]),
        ("transcriptions", ["account_id", "due_at"]),
        ("chatwoot_tasks", ["account_id", "direction", "due_at"]),
        ("chatwoot_tasks", ["account_id", "direction", "chat_id", "due_at"]),
    ):
        op.create_index(f"ix_{table}_{'_'.join(columns)}", table, columns, **HAS_DUE_TIME)  # type: ignore[arg-type]

    # Earlier releases stopped an account whose client version was refused. Now it can come back.
    op.execute("UPDATE accounts SET wanted = TRUE WHERE reason = 'client_outdated' AND is_set_up")
