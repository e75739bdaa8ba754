"""What keeps accepted work safe through stalls, clock steps and mistakes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    _add_job_records()
    op.add_column("accounts", sa.Column("deleted_at", sa.BigInteger()))


def _add_job_records() -> None:
    op.add_column("media", sa.Column("lease_token", ID))
    op.add_column("emails", sa.Column("lease_token", ID))
    op.create_table(
        "set_aside",
        sa.Column("job", ID, nullable=False),
        sa.Column("item", ID, nullable=False),
        sa.Column("error", sa.Text(), nullable=False),
        sa.Column("times", sa.Integer(), nullable=False),
        sa.Column("last_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("job", "item", name=op.f("pk_set_aside")),
    )
    op.create_table(
        "stalls",
        sa.Column("node_id", ID, nullable=False),
        sa.Column("job", ID, nullable=False),
        sa.ForeignKeyConstraint(
            ["node_id"], ["nodes.id"], name=op.f("fk_stalls_node_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("node_id", "job", name=op.f("pk_stalls")),
    )
