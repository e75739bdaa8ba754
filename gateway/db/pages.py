"""Rows as the API shows them. Lists are newest first, with the last row's id as the cursor."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, Generic, TypeVar, get_args

from msgspec import Struct
from msgspec.structs import fields
from sqlalchemy import ColumnElement, Select

from gateway.base import clock
from gateway.base.errors import Invalid
from gateway.base.ids import is_id
from gateway.db.transaction import Record, Transaction

T = TypeVar("T")
View = TypeVar("View", bound=Struct)

DEFAULT_LIMIT, MAX_LIMIT = 50, 200


class PageRequest(Struct, frozen=True):
    limit: int = DEFAULT_LIMIT
    cursor: str | None = None


class Page(Struct, Generic[T]):
    data: list[T]
    next_cursor: str | None


def bad_cursor() -> Invalid:
    return Invalid.field("cursor", "Give the next_cursor of the previous page, or leave it out.")


def paginate(
    tx: Transaction,
    query: Select[*tuple[Any, ...]],
    id_column: ColumnElement[str],
    id_prefix: str,
    page: PageRequest,
    view: Callable[[Record], T],
) -> Page[T]:
    if page.cursor:
        if not is_id(id_prefix, page.cursor):
            raise bad_cursor()
        query = query.where(id_column < page.cursor)
    return page_of(tx.all(query.order_by(id_column.desc()).limit(page.limit + 1)), page, view)


def page_of(rows: Sequence[Record], page: PageRequest, view: Callable[[Record], T]) -> Page[T]:
    """`rows` were read with a limit one higher than the page's, to see whether more follow."""
    shown = rows[: page.limit]
    return Page([view(row) for row in shown], shown[-1].id if len(rows) > page.limit else None)


def view_of(kind: type[View], row: Record, **computed: Any) -> View:
    """A field that is not `computed` is the row's column of that name. Times become ISO 8601."""
    stored = {
        name: clock.iso(getattr(row, name)) if is_time else getattr(row, name)
        for name, is_time in _fields_of(kind)
        if name not in computed
    }
    return kind(**stored, **computed)


@cache
def _fields_of(kind: type[Struct]) -> list[tuple[str, bool]]:
    return [(f.name, clock.Timestamp in (f.type, *get_args(f.type))) for f in fields(kind)]


def page_by_id(items: Mapping[str, T], page: PageRequest) -> Page[T]:
    """For a list that a provider gives whole. By id, so that a cursor holds while it changes."""
    if page.cursor and "@" not in page.cursor:
        raise bad_cursor()
    rest = sorted(each for each in items if each > (page.cursor or ""))
    shown = rest[: page.limit]
    return Page([items[each] for each in shown], shown[-1] if len(rest) > page.limit else None)
