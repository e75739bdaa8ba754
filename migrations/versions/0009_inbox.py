"""Unread counts, names to search by, and who wrote an outgoing message."""

import re
import unicodedata

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

# Accents, Hebrew and Arabic vowel signs, Arabic stretching, and what is invisible inside a word.
_IGNORED = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670"
    "\u00ad\u200c\u200d\ufe00-\ufe0f\U0001f3fb-\U0001f3ff]"
)
# Letters that people type for one another, and Arabic and Persian digits.
_ALIKE = str.maketrans(
    "ıøłđٱىیةک٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹",
    "ioldاييهك01234567890123456789",
)


def _folded(name: str) -> str:
    """The search's rule at this revision. A copy, since a released migration never changes."""
    bare = _IGNORED.sub("", unicodedata.normalize("NFKD", name).casefold())
    return unicodedata.normalize("NFC", bare).translate(_ALIKE)


def upgrade() -> None:
    an_id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("messages", sa.Column("author", sa.Text()))
    op.add_column("chats", sa.Column("search_name", sa.Text()))
    op.add_column("chats", sa.Column("unread_count", sa.Integer()))
    op.add_column("chats", sa.Column("first_unread_id", an_id))
    unread = sa.text("first_unread_id IS NOT NULL")
    op.create_index(
        "ix_chats_unread", "chats", ["account_id"], sqlite_where=unread, postgresql_where=unread
    )
    connection = op.get_bind()
    named = connection.execute(sa.text("SELECT account_id, id, name FROM chats WHERE name != ''"))
    save = sa.text("UPDATE chats SET search_name = :name WHERE account_id = :account AND id = :id")
    if rows := [{"account": row[0], "id": row[1], "name": _folded(row[2])} for row in named]:
        connection.execute(save, rows)
