"""Keeps the steady time the same in every process of an installation, and across restarts."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import msgspec
from msgspec import Struct
from sqlalchemy import func, select

from gateway.base import clock
from gateway.db.facts import CLOCK_READING, read_fact, write_fact
from gateway.db.transaction import Transaction

# A longer downtime more likely means that the machine started with a wrong date.
_LONGEST_DOWNTIME = 180 * clock.DAY
_LONGEST_BETWEEN_HEARTBEATS = 10 * clock.SECOND


class _Reading(Struct):
    """What the clocks showed at the latest heartbeat."""

    steady: int
    wall: int
    boot_id: str | None
    # The steady time less that boot's uptime.
    origin: int


def join(tx: Transaction) -> None:
    """Sets this process's steady time to the installation's. Only reads."""
    last = _last_reading(tx)
    if last is None:
        clock.set_origin(clock.now() - clock.uptime())
    elif _is_this_boot(last):
        clock.set_origin(max(last.origin, last.steady - clock.uptime()))
    else:
        clock.set_origin(_origin_after(tx, last, _LONGEST_DOWNTIME))
    tx.steady = clock.steady()


def record(tx: Transaction) -> None:
    """Stores the time for processes that start later, and adopts that of a machine ahead."""
    if last := _last_reading(tx):
        theirs = last.origin
        if not _is_this_boot(last):
            theirs = _origin_after(tx, last, _LONGEST_BETWEEN_HEARTBEATS)
        clock.set_origin(max(clock.origin(), theirs))
    reading = _Reading(clock.steady(), _shared_wall(tx), _boot_id(), clock.origin())
    write_fact(tx, CLOCK_READING, msgspec.json.encode(reading).decode())


def _origin_after(tx: Transaction, last: _Reading, longest: int) -> int:
    """Between two boots or two machines, only the wall clock can tell how much time has passed."""
    passed = _shared_wall(tx) - last.wall
    return last.steady + (passed if 0 < passed <= longest else 0) - clock.uptime()


def _shared_wall(tx: Transaction) -> int:
    """PostgreSQL's own clock, since those of the machines around it may differ."""
    if tx.dialect.name == "postgresql":
        return clock.millis(tx.scalar(select(func.clock_timestamp())))
    return clock.now()


def _last_reading(tx: Transaction) -> _Reading | None:
    stored = read_fact(tx, CLOCK_READING)
    return msgspec.json.decode(stored, type=_Reading) if stored else None


def _is_this_boot(reading: _Reading) -> bool:
    return reading.boot_id is not None and reading.boot_id == _boot_id()


@cache
def _boot_id() -> str | None:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None
