"""What connectors remember and warn of."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("accounts", sa.Column("sealed_memory", sa.LargeBinary()))
    op.add_column("accounts", sa.Column("app_id", sa.Text()))
    op.add_column("accounts", sa.Column("token_expires_at", sa.BigInteger()))
    op.add_column("accounts", sa.Column("warnings", sa.JSON()))
    op.add_column("accounts", sa.Column("stopped_at", sa.BigInteger()))
    op.execute(
        "UPDATE accounts SET stopped_at = status_since WHERE reason = 'requested' AND is_set_up"
    )
    op.create_table(
        "limited_calls",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("counts_until", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_limited_calls")),
    )
