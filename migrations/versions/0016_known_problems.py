"""One record of which problems were mailed. Those that were mailed before are not mailed again."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
DAY = 86_400_000
MAILED = {
    "account_down": "SELECT id, down_since FROM accounts WHERE down_reported_at IS NOT NULL",
    "undelivered_events": "SELECT id, dismissals FROM webhooks WHERE undelivered_reported",
    "webhook_disabled": "SELECT id, '' FROM webhooks WHERE disabled_reason = 'excessive_failures'",
    "old_client": "SELECT '', value FROM facts WHERE name = 'client_age_reported'",
}
MAILED_DAILY = {
    "failed_ai_replies": "ai_replies WHERE status = 'failed' AND dismissed_at IS NULL",
    "failed_transcriptions": "failed_transcriptions WHERE dismissed_at IS NULL",
}


def upgrade() -> None:
    table = op.create_table(
        "known_problems",
        sa.Column("kind", ID, nullable=False),
        sa.Column("about", ID, nullable=False),
        sa.Column("occasion", ID, nullable=False),
        sa.Column("mail_at", sa.BigInteger),
        sa.Column("forget_at", sa.BigInteger),
        sa.PrimaryKeyConstraint("kind", "about", "occasion", name="pk_known_problems"),
    )
    run, mailed = op.get_bind().execute, set()
    for kind, query in MAILED.items():
        mailed |= {(kind, about, str(occasion)) for about, occasion in run(sa.text(query))}
    for kind, rows in MAILED_DAILY.items():
        newest = f"SELECT max(id) FROM {rows} GROUP BY account_id"
        query = f"SELECT account_id, id, cause FROM {rows} AND id IN ({newest})"
        for about, item, cause in run(sa.text(query)):
            mailed.add((kind, about, f"{int(item[-26:-14], 16) // DAY} {(cause or '')[:200]}"))
    accounts = sa.table("accounts", sa.column("id"), sa.column("warnings", sa.JSON))
    for about, warnings in run(sa.select(accounts)):
        mailed |= {("account_warning", about, text[:200]) for text in warnings or ()}
    op.bulk_insert(table, [{"kind": k, "about": a, "occasion": o} for k, a, o in mailed])

    op.execute("DELETE FROM facts WHERE name = 'client_age_reported'")
    op.execute("ALTER TABLE accounts DROP COLUMN down_reported_at")
    op.execute("ALTER TABLE webhooks DROP COLUMN undelivered_reported")
