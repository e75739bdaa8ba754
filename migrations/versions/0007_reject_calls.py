"""Rejecting calls."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("accounts", sa.Column("reject_calls", sa.Boolean()))
    op.add_column("accounts", sa.Column("reject_calls_message", sa.Text()))
