"""One table for held updates, new names for two others, and one index of events by chat."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _rename(old: str, new: str, *constraints: str) -> None:
    op.rename_table(old, new)
    for name in constraints if op.get_bind().dialect.name == "postgresql" else ():
        op.execute(f"ALTER TABLE {new} RENAME CONSTRAINT {name.format(old)} TO {name.format(new)}")


def upgrade() -> None:
    _rename("tallies", "hourly_counters", "pk_{}")
    _rename("unread_updates", "unhandled_updates", "pk_{}", "fk_{}_account_id")
    op.drop_index("ix_unread_updates_account_id_id")
    op.create_index("ix_unhandled_updates_account_id_id", "unhandled_updates", ["account_id", "id"])

    _rename("early_updates", "held_updates", "pk_{}", "fk_{}_account_id")
    op.drop_index("ix_early_updates_account_id")
    op.add_column("held_updates", sa.Column("release_at", sa.BigInteger))
    op.add_column("held_updates", sa.Column("wa_message_id", ID))
    op.add_column("held_updates", sa.Column("digest", sa.LargeBinary))
    op.execute("UPDATE held_updates SET release_at = created_at")
    moved = "account_id, wa_message_id, digest, payload, created_at"
    op.execute(f"INSERT INTO held_updates ({moved}) SELECT {moved} FROM waiting_updates ORDER BY 5")
    op.drop_table("waiting_updates")
    for suffix, where in (
        ("account_id, wa_message_id", ""),
        ("account_id, release_at", "WHERE release_at IS NOT NULL"),
        ("created_at", ""),
    ):
        name = "ix_held_updates_" + suffix.replace(", ", "_")
        op.execute(f"CREATE INDEX {name} ON held_updates ({suffix}) {where}")

    op.drop_index("ix_events_unindexed")
    op.drop_index("ix_events_chat_id_id")
    op.execute("ALTER TABLE events DROP COLUMN unindexed")
    op.execute(
        "CREATE INDEX ix_events_chat_id_id ON events (chat_id, id) WHERE chat_id IS NOT NULL"
    )
