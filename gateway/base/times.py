"""Reads a time as users write it, rightly or not at all."""

import re
from datetime import UTC, datetime, tzinfo

from gateway.base import clock
from gateway.base.errors import Invalid

_DAY = r"[0-9]{4}(?:-[0-9]{2}-[0-9]{2}|[0-9]{4}|-?W[0-9]{2}-?[0-9])"
# `fromisoformat` alone takes any character between day and time, and misreads "T14.5".
_ISO = re.compile(
    rf"({_DAY})(?:[T _](\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?) ?(Z|[+-]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII,
)
# From 2001 to 2033. Later seconds look like a day and an hour, such as 2026052514.
_UNIX = re.compile(r"(1[0-9]{9})(?:([0-9]{3})|\.([0-9]{1,9}))?")
_ADVICE = "Give a date or a time, such as 2026-05-25 or 2026-05-25T14:30:00Z."


def moment(typed: str, field: str, zone: tzinfo = UTC) -> int:
    """ISO 8601, in `zone` by default, or Unix seconds or milliseconds. Raises Invalid."""
    typed = typed.strip().upper()
    if unix := _UNIX.fullmatch(typed):
        return int(unix[1] + (unix[2] or unix[3] or "").ljust(3, "0")[:3])
    if not (iso := _ISO.fullmatch(typed)):
        raise Invalid.field(field, _ADVICE)
    try:
        read = datetime.fromisoformat(f"{iso[1]}T{iso[2] or '00'}{iso[3] or ''}")
        return clock.millis(read if read.tzinfo else read.replace(tzinfo=zone))
    except (ValueError, OverflowError):
        raise Invalid.field(field, _ADVICE) from None


def last_moment(typed: str, field: str) -> int:
    """The end of a span: as `moment`, but a bare date includes its whole day."""
    is_day = re.fullmatch(_DAY, typed.strip().upper())
    return moment(typed, field) + (clock.DAY - 1 if is_day else 0)
