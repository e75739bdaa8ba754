"""What keeps accepted work safe through stalls, clock steps and mistakes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    _track_undelivered()
    _let_failures_be_dismissed()
    _updates_in_any_order()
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


def _updates_in_any_order() -> None:
    identifier = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("messages", sa.Column("placeholder", sa.Text()))
    op.add_column("chats", sa.Column("named_at", sa.BigInteger()))
    op.add_column("early_updates", sa.Column("chat_id", identifier))
    op.add_column("aliases", sa.Column("moving", sa.Boolean()))
    marked = sa.text("moving IS NOT NULL")
    op.create_index(
        "ix_aliases_moving", "aliases", ["moving"], sqlite_where=marked, postgresql_where=marked
    )
    op.create_table(
        "waiting_updates",
        sa.Column("account_id", identifier, nullable=False),
        sa.Column("wa_message_id", identifier, nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("payload", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("account_id", "wa_message_id", "digest", name="pk_waiting_updates"),
        sa.ForeignKeyConstraint(
            ["account_id"],
            ["accounts.id"],
            name="fk_waiting_updates_account_id",
            ondelete="CASCADE",
        ),
    )
    op.create_index("ix_waiting_updates_created_at", "waiting_updates", ["created_at"])
    _mark_placeholders()


def _mark_placeholders() -> None:
    """A row that had no event has WhatsApp's time in its id, or its own if that is earlier."""
    made_at = "CASE WHEN sent_at < created_at THEN sent_at ELSE created_at END"
    in_hex = f"lpad(to_hex({made_at}), 12, '0')"
    if op.get_bind().dialect.name == "sqlite":
        in_hex = f"printf('%012x', {made_at})"
    op.execute(
        f"""UPDATE messages SET placeholder = CASE
                WHEN type = 'text' AND edited_at IS NOT NULL AND extras IS NULL THEN 'change'
                WHEN type IN ('text', 'unsupported') AND deleted_at IS NOT NULL THEN 'change'
                ELSE 'history' END
            WHERE coalesce(origin, 'phone') = 'phone' AND substr(id, 5, 12) = {in_hex}
                AND (sent_at < created_at OR sent_at IN (edited_at, deleted_at))"""
    )
    op.execute(
        """UPDATE messages SET placeholder = 'receipt'
           WHERE direction = 'outgoing' AND origin IS NULL"""
    )


def _track_undelivered() -> None:
    for table, name, kind, default in (
        ("webhooks", "undelivered_count", sa.Integer(), sa.text("0")),
        ("webhooks", "undelivered_reported", sa.Boolean(), sa.false()),
        ("webhooks", "dismissals", sa.Integer(), sa.text("0")),
        ("webhooks", "catch_up", sa.Boolean(), sa.false()),
        ("deliveries", "rounds", sa.Integer(), sa.text("0")),
    ):
        op.add_column(table, sa.Column(name, kind, nullable=False, server_default=default))
    an_id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("webhooks", sa.Column("catch_up_after", an_id))
    op.add_column("webhooks", sa.Column("probe_id", an_id))
    op.add_column("deliveries", sa.Column("undelivered_mark", sa.Integer()))
    op.add_column("recoveries", sa.Column("goes_on_until", sa.BigInteger()))
    op.execute(
        """UPDATE deliveries SET undelivered_mark = 0
           WHERE status IN ('dead', 'failed') AND next_attempt_at IS NULL AND NOT EXISTS (
               SELECT 1 FROM attempts WHERE delivery_id = deliveries.id AND error IS NULL
           )"""
    )
    by_age, marked = ["webhook_id", "undelivered_mark", "event_id"], "undelivered_mark IS NOT NULL"
    _index_where("ix_deliveries_undelivered", "deliveries", by_age, marked)
    may_catch_up = f"{marked} AND status = 'dead' AND rounds < 3"
    _index_where("ix_deliveries_to_catch_up", "deliveries", by_age, may_catch_up)
    op.execute(
        """UPDATE webhooks SET undelivered_count = (
               SELECT count(*) FROM deliveries
               WHERE webhook_id = webhooks.id AND undelivered_mark = 0
           )"""
    )


def _let_failures_be_dismissed() -> None:
    for table in ("messages", "media", "ai_replies", "unread_updates"):
        op.add_column(table, sa.Column("dismissed_at", sa.BigInteger()))
    for table, failed in (
        ("messages", "status IN ('failed', 'unknown') AND deleted_at IS NULL"),
        ("media", "error IS NOT NULL AND stored_at IS NULL AND due_at IS NULL"),
    ):
        condition = f"{failed} AND dismissed_at IS NULL"
        _index_where(f"ix_{table}_failed", table, ["account_id", "id"], condition)


def _index_where(name: str, table: str, columns: list[str], condition: str) -> None:
    where = sa.text(condition)
    op.create_index(name, table, columns, sqlite_where=where, postgresql_where=where)
