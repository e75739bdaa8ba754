"""What keeps accepted work safe through stalls, clock steps and mistakes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("accounts", sa.Column("deleted_at", sa.BigInteger()))
