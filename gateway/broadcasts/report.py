"""What became of each row of a broadcast's list, as CSV."""

import csv
import io
import re
from collections.abc import AsyncIterator, Iterable

from gateway.broadcasts.queries import read_rows, shown_status
from gateway.db.database import Database
from gateway.db.transaction import Record

_HEADER = ("row", "to", "status", "reason", "detail", "message_id")
# A spreadsheet that expects another separator ignores our quotes, and begins a cell at these.
_FORMULA_INSIDE = re.compile(r'([;\t\r\n])(?=[ "]*[=+@-])')


async def report(db: Database, broadcast: Record) -> AsyncIterator[bytes]:
    # Without the byte order mark, Excel does not read it as UTF-8.
    yield "\ufeff".encode() + _lines([_HEADER])
    async for rows in read_rows(db, broadcast.id):
        yield _lines(
            (
                row.row_number,
                _as_text(row.typed),
                shown_status(row.status, broadcast.status),
                _as_text(row.reason),
                _as_text(row.detail),
                row.message_id,
            )
            for row in rows
        )


def _as_text(cell: str | None) -> str | None:
    """An apostrophe keeps a spreadsheet from running a formula, or rounding a phone number."""
    cell = cell and _FORMULA_INSIDE.sub(r"\1'", cell)
    return f"'{cell}" if cell and not cell[0].isalpha() else cell


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue().encode()
