"""The full-text index of messages: FTS5 on SQLite, a tsvector on PostgreSQL.

Taking in a message does not touch it. It has a row for every message up to its own last one, and
is brought up to date from there: by a worker in quiet moments, and before each search.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import json
from sqlalchemy import (
    ColumnElement,
    Text,
    TextClause,
    TextualSelect,
    bindparam,
    cast,
    column,
    false,
    func,
    select,
    text,
)

from gateway.core.jobs import failed_items
from gateway.core.messages.search_words import terms_of, words_of
from gateway.db.database import Database
from gateway.db.tables.columns import without_index
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction

ACTOR = "index_messages"
MOST_CHARACTERS = 200

# These limits keep the write lock held only briefly.
_ROWS_AT_ONCE, _CHARACTERS_AT_ONCE = 500, 100_000
# In characters. PostgreSQL's tsvector holds a megabyte.
_LONGEST_ENTRY = 240_000


class _Dialect(NamedTuple):
    last: TextClause
    save: TextClause
    matching: TextClause
    word: str
    prefix: str
    conjunction: str


_DIALECTS = {
    "sqlite": _Dialect(
        last=text("SELECT rowid FROM message_search ORDER BY rowid DESC LIMIT 1"),
        save=text(
            "INSERT OR REPLACE INTO message_search (rowid, words) VALUES (:position, :words)"
        ),
        matching=text(
            "SELECT rowid AS position FROM message_search WHERE message_search MATCH :terms"
        ),
        word='"{}"',
        prefix='"{}"*',
        conjunction=" AND ",
    ),
    "postgresql": _Dialect(
        last=text("SELECT max(position) FROM message_search"),
        save=text(
            "INSERT INTO message_search (position, words) "
            "VALUES (:position, array_to_tsvector(string_to_array(:words, ' '))) "
            "ON CONFLICT (position) DO UPDATE SET words = excluded.words"
        ),
        matching=text(
            "SELECT position FROM message_search "
            "WHERE words @@ CAST(CAST(:terms AS text) AS tsquery)"
        ),
        word="'{}'",
        prefix="'{}':*",
        conjunction=" & ",
    ),
}
_NEWEST = select(func.max(messages.c.position))
# Decoded for each row apart, so that a damaged one fails alone.
_EXTRAS_AS_TEXT = func.coalesce(cast(messages.c.extras, Text), "null")
_NEXT = (
    select(*messages.c["id", "position", "body"], _EXTRAS_AS_TEXT.label("extras"))
    .where(messages.c.position > bindparam("after"))
    .order_by(messages.c.position)
    .limit(_ROWS_AT_ONCE)
)


def matches(tx: Transaction, query: str) -> ColumnElement[bool]:
    """A condition on `messages`. Call `update_index` first."""
    found = _positions(tx, query)
    return false() if found is None else messages.c.position.in_(found)


def latest_matches(
    tx: Transaction, query: str, account_ids: Sequence[str], most: int
) -> Sequence[Record]:
    """The last stored first. That is the index's order, so a common word costs little more."""
    if (positions := _positions(tx, query)) is None:
        return []
    found = positions.subquery()
    rows = select(messages).join(found, found.c.position == messages.c.position)
    theirs = rows.where(without_index(messages.c.account_id).in_(account_ids))
    return tx.all(theirs.order_by(found.c.position.desc()).limit(most))


def _positions(tx: Transaction, query: str) -> TextualSelect | None:
    dialect = _dialect(tx)
    terms = [
        (dialect.prefix if term.is_prefix else dialect.word).format(term.word)
        for term in terms_of(query[:MOST_CHARACTERS])
    ]
    if not terms:
        return None
    matching = dialect.matching.bindparams(terms=dialect.conjunction.join(terms))
    return matching.columns(column("position"))


def progress(tx: Transaction) -> tuple[int, int]:
    """The positions of the last indexed message and of the newest."""
    return _last_indexed(tx), tx.scalar(_NEWEST) or 0


async def update_index(db: Database) -> None:
    """Indexes the messages that exist now; those that come meanwhile may wait."""
    indexed, newest = await db.read(progress)
    while indexed < newest:
        indexed = await db.write_unflushed(_index_next) or newest


def reindex(tx: Transaction, row: Mapping[str, Any]) -> None:
    """For a message whose content has changed."""
    if row["position"] <= _last_indexed(tx):
        _save(tx, [_entry(row["position"], row["body"], row["extras"])])


def _index_next(tx: Transaction) -> int:
    """Returns the last position indexed; 0 when there was nothing to do."""
    rows, characters = [], 0
    for row in tx.all(_NEXT, {"after": _last_indexed(tx)}):
        rows.append(row)
        if (characters := characters + len(row.body or "")) > _CHARACTERS_AT_ONCE:
            break
    failed_items.handle_each(
        tx,
        ACTOR,
        rows,
        lambda some: _save(tx, [_entry(r.position, r.body, json.decode(r.extras)) for r in some]),
        name=lambda row: row.id,
        instead=lambda row: _save(tx, [_entry(row.position, None, None)]),
    )
    return int(rows[-1].position) if rows else 0


def _entry(position: int, body: str | None, extras: dict[str, Any] | None) -> dict[str, Any]:
    texts = " ".join(filter(None, (body, *_other_texts(extras or {})))) if extras else body
    words = " ".join(words_of(texts or ""))
    return {"position": position, "words": words[:_LONGEST_ENTRY].rstrip()}


def _other_texts(extras: dict[str, Any]) -> Iterator[str | None]:
    yield extras.get("media", {}).get("filename")
    yield extras.get("transcript")
    yield from (extras.get("location", {}).get(name) for name in ("name", "address"))
    yield from (card["name"] for card in extras.get("contacts", ()))
    if (poll := extras.get("poll")) and poll.get("selected") is None:
        yield from poll["options"]


def _save(tx: Transaction, entries: Sequence[dict[str, Any]]) -> None:
    tx.each(_dialect(tx).save, entries)


def _last_indexed(tx: Transaction) -> int:
    return tx.scalar(_dialect(tx).last) or 0


def _dialect(tx: Transaction) -> _Dialect:
    return _DIALECTS[tx.dialect.name]
