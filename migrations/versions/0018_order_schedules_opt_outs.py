"""Priorities and schedules in the send queue, and opt-outs."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
COLUMNS: dict[str, dict[str, Any]] = {
    "accounts": {"opt_out_keywords": sa.JSON, "opt_in_keywords": sa.JSON},
    "chats": {"last_incoming_at": sa.BigInteger, "opted_out": sa.Boolean},
    "messages": {"send_at": sa.BigInteger, "broadcast_id": ID},
    "outbox": {
        "send_at": sa.BigInteger,
        "lifetime": sa.BigInteger,
        "typing_seconds": sa.Integer,
        "promotional": sa.Boolean,
    },
}
PARTIAL_INDEXES = (
    "ix_messages_account_id_broadcast_id_id ON messages (account_id, broadcast_id, id) "
    "WHERE broadcast_id IS NOT NULL",
    "ix_outbox_account_id_priority_due_at_position "
    "ON outbox (account_id, priority, due_at, position) WHERE due_at IS NOT NULL",
    "ix_outbox_replies ON outbox (account_id, chat_id, priority) WHERE priority = 0",
    "ix_outbox_account_id_send_at ON outbox (account_id, send_at) WHERE send_at IS NOT NULL",
)
LAST_INCOMING = """
UPDATE chats SET last_incoming_at = (
  SELECT coalesce(sent_at, created_at) FROM messages
  WHERE account_id = chats.account_id AND chat_id = chats.id
    AND direction = 'incoming' AND type != 'system'
  ORDER BY id DESC LIMIT 1)
"""


def upgrade() -> None:
    op.add_column("outbox", sa.Column("priority", sa.Integer, nullable=False, server_default="1"))
    for table, columns in COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    op.drop_index("ix_outbox_account_id_due_at", "outbox")
    for index in PARTIAL_INDEXES:
        op.execute(f"CREATE INDEX {index}")
    op.execute(LAST_INCOMING)
    op.create_table(
        "opt_outs",
        sa.Column("account_id", ID, nullable=False),
        sa.Column("digest", sa.LargeBinary, nullable=False),
        sa.Column("id", ID, nullable=False),
        sa.Column("contact_id", ID),
        sa.Column("opted_out", sa.Boolean, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("chosen_at", sa.BigInteger),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("account_id", "digest", name="pk_opt_outs"),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name="fk_opt_outs_account_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_opt_outs_account_id_id", "opt_outs", ["account_id", "id"])
