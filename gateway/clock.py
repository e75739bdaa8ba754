"""Time is Unix milliseconds inside the gateway, and ISO 8601 in UTC outside it."""

import time
from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated, overload

from msgspec import Meta

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
LATEST = 253_402_300_799_999  # the end of the year 9999

Timestamp = Annotated[
    str, Meta(examples=["2026-05-25T00:00:00.000Z"], extra_json_schema={"format": "date-time"})
]


def now() -> int:
    return time.time_ns() // 1_000_000


def millis(moment: datetime) -> int:
    """A time without a zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return min(max(round(aware.timestamp() * SECOND), 0), LATEST)


@overload
def iso(moment: int) -> str: ...
@overload
def iso(moment: int | None) -> str | None: ...
def iso(moment: int | None) -> str | None:
    if moment is None:
        return None
    return f"{_iso_second(moment // SECOND)}.{moment % SECOND:03d}Z"


@lru_cache(maxsize=256)
def _iso_second(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))
