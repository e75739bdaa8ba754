"""The recordings that were not transcribed."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "failed_transcriptions",
        sa.Column("id", ID, nullable=False),
        sa.Column("account_id", ID, nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("dismissed_at", sa.BigInteger()),
        _goes_with("accounts", "account_id"),
        _goes_with("messages", "id"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_failed_transcriptions")),
    )


def _goes_with(parent: str, column: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"fk_failed_transcriptions_{column}")
    return sa.ForeignKeyConstraint([column], [f"{parent}.id"], name=name, ondelete="CASCADE")
