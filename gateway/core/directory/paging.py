"""Pages of a list that a provider hands over whole."""

from collections.abc import Mapping
from typing import TypeVar

from gateway.db.pages import Page, PageRequest, bad_cursor

T = TypeVar("T")


def page_by_id(items: Mapping[str, T], page: PageRequest) -> Page[T]:
    """In the order of their ids, so that a cursor holds while the list changes."""
    if page.cursor and "@" not in page.cursor:
        raise bad_cursor()
    rest = sorted(each for each in items if each > (page.cursor or ""))
    shown = rest[: page.limit]
    return Page([items[each] for each in shown], shown[-1] if len(rest) > page.limit else None)
