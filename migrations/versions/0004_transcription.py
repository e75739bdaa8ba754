"""Transcription, and what the gateway learns about an AI endpoint."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("ai_settings", sa.Column("learned", sa.JSON(none_as_null=True)))
    op.create_table(
        "transcription_settings",
        sa.Column("account_id", ID, nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("sealed_key", sa.LargeBinary()),
        sa.Column("usage_day", sa.Text()),
        sa.Column("seconds_used", sa.BigInteger()),
        sa.Column("last_error", sa.Text()),
        _goes_with("accounts", "transcription_settings", "account_id"),
        sa.PrimaryKeyConstraint("account_id", name=op.f("pk_transcription_settings")),
    )
    op.create_table(
        "transcriptions",
        sa.Column("id", ID, nullable=False),
        sa.Column("account_id", ID, nullable=False),
        sa.Column("due_at", sa.BigInteger(), nullable=False),
        sa.Column("lease_token", ID),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("seconds_charged", sa.Integer(), nullable=False),
        _goes_with("accounts", "transcriptions", "account_id"),
        _goes_with("messages", "transcriptions", "id"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_transcriptions")),
    )
    op.create_index(op.f("ix_transcriptions_due_at"), "transcriptions", ["due_at"])


def _goes_with(parent: str, table: str, column: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_{table}_{column}")
    return sa.ForeignKeyConstraint([column], [f"{parent}.id"], name=name, ondelete="CASCADE")
