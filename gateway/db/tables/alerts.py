from sqlalchemy import Column, Table

from gateway.db.personal_data import personal
from gateway.db.tables.columns import Id, Millis, Text, metadata, queue_columns

# Alerts that wait to be sent, one row for each admin. A row goes when it is sent or given up on.
emails = Table(
    "emails",
    metadata,
    Column("id", Id, primary_key=True),
    Column("recipient", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("text", Text, nullable=False),
    *queue_columns(always_due=True),
    Column("created_at", Millis, nullable=False),
    info=personal(named_in=("subject", "text")),
)

# Which problems admins were told of, or will be. See `ops/problems/emails.py`.
known_problems = Table(
    "known_problems",
    metadata,
    Column("kind", Id, primary_key=True),
    Column("about", Id, primary_key=True),
    Column("occasion", Id, primary_key=True),
    # Null once it is mailed.
    Column("mail_at", Millis),
    # Null while the problem lasts.
    Column("forget_at", Millis),
    info=personal(named_in=("occasion",)),
)
