"""A webhook's own limit on attempts at once."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    column = sa.Column("max_concurrency", sa.Integer(), nullable=False, server_default="32")
    op.add_column("webhooks", column)
