"""The full-text index of messages. `gateway.messages.search` fills it."""

from alembic import op

revision = "0002"
down_revision = "0001"

# The words come ready-made and apart by spaces, so neither database needs to know a language.
_STATEMENTS = {
    "sqlite": (
        """CREATE VIRTUAL TABLE message_search
           USING fts5(words, tokenize = 'ascii', detail = none, columnsize = 0)""",
        """CREATE TRIGGER message_search_delete AFTER DELETE ON messages
           BEGIN DELETE FROM message_search WHERE rowid = old.position; END""",
    ),
    "postgresql": (
        """CREATE TABLE message_search (
               position bigint PRIMARY KEY REFERENCES messages (position) ON DELETE CASCADE,
               words tsvector NOT NULL
           )""",
        "CREATE INDEX ix_message_search_words ON message_search USING gin (words)",
    ),
}


def upgrade() -> None:
    for statement in _STATEMENTS[op.get_bind().dialect.name]:
        op.execute(statement)
