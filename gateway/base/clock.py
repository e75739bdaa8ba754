"""Time is Unix milliseconds inside the gateway, and ISO 8601 in UTC outside it.

There are two clocks. The wall clock, `now`, may be set to anything at any moment: it is for what is
shown, signed, or compared with a time from outside. The steady time, `steady`, starts equal to it
and then only counts the time that passes: it is for ids, due times, leases, heartbeats and ages.
Never compare one with the other; `to_wall` and `to_steady` convert.
"""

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


# A smaller change between the two clocks is noise from reading them, not a clock step.
SMALLEST_STEP = 250
# Unlike the monotonic clock, it counts the time that the machine sleeps.
_UPTIME = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def now() -> int:
    return time.time_ns() // 1_000_000


def uptime() -> int:
    return time.clock_gettime_ns(_UPTIME) // 1_000_000


_origin, _skew = now() - uptime(), 0


def steady() -> int:
    """The same in every process that has opened the database. See `db.steady_time`."""
    return _origin + uptime()


def origin() -> int:
    return _origin


def set_origin(steady_at_boot: int) -> None:
    global _origin
    _origin = steady_at_boot


def skew() -> int:
    """How far the wall clock is ahead of the steady time. It changes only with a step."""
    global _skew
    if abs((measured := now() - steady()) - _skew) >= SMALLEST_STEP:
        _skew = measured if abs(measured) >= SMALLEST_STEP else 0
    return _skew


@overload
def to_wall(moment: int) -> int: ...
@overload
def to_wall(moment: int | None) -> int | None: ...
def to_wall(moment: int | None) -> int | None:
    """A steady time, by the wall clock as it is set now."""
    return None if moment is None else min(max(moment + skew(), 0), LATEST)


def to_steady(moment: int) -> int:
    return min(max(moment - skew(), 0), LATEST)


def millis(moment: datetime) -> int:
    """A time without a zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return min(max(round(aware.timestamp() * SECOND), 0), LATEST)


@overload
def iso(moment: int) -> str: ...
@overload
def iso(moment: int | None) -> str | None: ...
def iso(moment: int | None) -> str | None:
    return None if moment is None else _iso(moment)


@lru_cache(maxsize=256)
def _iso(moment: int) -> str:
    """Cached, because the rows of a batch share a few timestamps."""
    second = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(moment // SECOND))
    return f"{second}.{moment % SECOND:03d}Z"
