"""Broadcasts, their recipients, and the files that they hold."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
INDEXES = (
    "ix_broadcasts_account_id_id ON broadcasts (account_id, id)",
    "ix_broadcasts_account_id_due_at ON broadcasts (account_id, due_at) WHERE due_at IS NOT NULL",
    "ix_broadcast_recipients_broadcast_id_status_position "
    "ON broadcast_recipients (broadcast_id, status, position)",
    "ix_broadcast_recipients_account_id_chat_id ON broadcast_recipients (account_id, chat_id)",
    "ix_broadcast_recipients_message_id ON broadcast_recipients (message_id) "
    "WHERE message_id IS NOT NULL",
    "ix_media_holds_media_id ON media_holds (media_id)",
)


def columns(*, nullable: bool, **kinds: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name, kind in kinds.items()]


def belongs_to(table: str, column: str, parent: str) -> sa.ForeignKeyConstraint:
    name = f"fk_{table}_{column}"
    return sa.ForeignKeyConstraint([column], [f"{parent}.id"], name=name, ondelete="CASCADE")


def upgrade() -> None:
    counters = ("queued", "resumed_after", "tries", "failures", "lost_leases")
    times = ("send_at", "moved_at", "stopped_at", "finished_at", "due_at")
    op.create_table(
        "broadcasts",
        *columns(nullable=False, id=ID, account_id=ID, name=sa.Text, status=sa.Text),
        *columns(nullable=False, pattern=sa.JSON, created_at=sa.BigInteger),
        *columns(nullable=False, **dict.fromkeys(counters, sa.Integer)),
        *columns(nullable=True, **dict.fromkeys(times, sa.BigInteger)),
        *columns(nullable=True, stop_reason=sa.Text, lease_token=ID, last_error=sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_broadcasts"),
        belongs_to("broadcasts", "account_id", "accounts"),
    )
    op.create_table(
        "broadcast_recipients",
        *columns(nullable=False, broadcast_id=ID, position=sa.Integer, account_id=ID),
        *columns(nullable=False, row_number=sa.Integer, typed=sa.Text, status=sa.Text),
        *columns(nullable=True, chat_id=ID, variables=sa.JSON, message_id=ID),
        *columns(nullable=True, reason=sa.Text, detail=sa.Text),
        sa.PrimaryKeyConstraint("broadcast_id", "position", name="pk_broadcast_recipients"),
        belongs_to("broadcast_recipients", "account_id", "accounts"),
    )
    op.create_table(
        "media_holds",
        *columns(nullable=False, holder_id=ID, media_id=ID),
        sa.PrimaryKeyConstraint("holder_id", name="pk_media_holds"),
        belongs_to("media_holds", "media_id", "media"),
    )
    for index in INDEXES:
        op.execute(f"CREATE INDEX {index}")
