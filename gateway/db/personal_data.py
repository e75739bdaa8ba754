"""What each table holds about the people that accounts talk to. Erasure and retention go by it."""

from dataclasses import dataclass

from sqlalchemy import Table


@dataclass(frozen=True, kw_only=True)
class Personal:
    """A row is erased if any of these columns points to the person."""

    # Columns with their id, and with the id of one of their messages.
    id_in: tuple[str, ...] = ()
    message_in: tuple[str, ...] = ()
    # Columns of text or JSON, which are searched for their number or id.
    named_in: tuple[str, ...] = ()
    # In place of those: how else its rows are erased, or why they are kept.
    note: str = ""
    # A steady time, or an id with this prefix. Retention removes rows by it, as it does messages.
    ages_by: str | None = None
    id_prefix: str | None = None
    # A shorter life, in milliseconds; and SQL that must hold for a row to be removed.
    longest: int | None = None
    ages_if: str = "1 = 1"


def personal(**about: object) -> dict[str, Personal]:
    """For a table's `info`."""
    return {"personal": Personal(**about)}  # type: ignore[arg-type]


NOT_PERSONAL = personal(note="It holds nothing about such a person.")


def personal_data_in(table: Table) -> Personal:
    about: Personal = table.info["personal"]
    return about
