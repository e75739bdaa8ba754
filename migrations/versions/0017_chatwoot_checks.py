"""What tells an id of Chatwoot's from a later use of it, and whether Chatwoot calls back."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    for name in ("bot_id", "heard_at", "unheard_since"):
        op.add_column("chatwoot_links", sa.Column(name, sa.BigInteger))
    op.add_column("chatwoot_conversations", sa.Column("opened_at", sa.BigInteger))
    op.add_column("chatwoot_conversations", sa.Column("contact_name", sa.Text))
    op.add_column("chatwoot_messages", sa.Column("written_at", sa.BigInteger))
