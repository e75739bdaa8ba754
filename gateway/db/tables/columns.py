"""The metadata and column types that every table uses."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Dialect,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    TypeDecorator,
    text,
)
from sqlalchemy import Text as PlainText

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


class _WithoutNul(TypeDecorator[str]):
    """PostgreSQL cannot store the NUL character, and a stranger's message may hold one."""

    impl = PlainText
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\ufffd")


Text = PlainText().with_variant(_WithoutNul(), "postgresql")
# Compared byte by byte, so that ids sort by time in any locale.
Id = PlainText().with_variant(_WithoutNul(collation="C"), "postgresql")
Millis = BigInteger()
Serial = BigInteger().with_variant(Integer(), "sqlite")


def account_column(**options: Any) -> Column[str]:
    """Rows with this column go when their account is deleted."""
    return Column("account_id", Id, ForeignKey("accounts.id", ondelete="CASCADE"), **options)


def queue_columns(*shared_by: str, always_due: bool = False) -> list[Column[Any] | Index]:
    """What a table needs to be a `WorkQueue` that is shared by these columns."""
    return [
        # The next try, or the end of the lease. Null: it has ended, or waits behind another.
        Column("due_at", Millis, nullable=not always_due),
        Column("lease_token", Id),
        # Attempts begun, and those of them that used up a retry.
        Column("tries", Integer, nullable=False),
        Column("failures", Integer, nullable=False),
        # Attempts in a row whose worker never reported.
        Column("lost_leases", Integer, nullable=False),
        Column("last_error", Text),
        Index(None, *shared_by, "due_at", **only_where("due_at IS NOT NULL")),
    ]


def without_index(column: ColumnElement[str]) -> ColumnElement[str]:
    """The same text as an expression, so that the database cannot pick an index on the column."""
    return column.concat("")


def only_where(condition: str) -> dict[str, Any]:
    """The options of a partial index."""
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}
