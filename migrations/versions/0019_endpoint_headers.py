"""Extra headers for the endpoints of AI replies and transcription."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    for table in ("ai_settings", "transcription_settings"):
        op.add_column(table, sa.Column("sealed_headers", sa.LargeBinary))
