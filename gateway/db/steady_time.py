"""Keeps the steady time the same in every process of an installation, and across restarts."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import msgspec
from msgspec import Struct
from sqlalchemy import func, select, update

from gateway.base import clock
from gateway.base.ids import first_id_at
from gateway.db.facts import CLOCK_GAP, CLOCK_READING, read_fact, write_fact
from gateway.db.tables.messages import outbox
from gateway.db.transaction import Transaction

# A longer downtime more likely means that the machine started with a wrong date.
_LONGEST_DOWNTIME = 180 * clock.DAY
_LONGEST_BETWEEN_HEARTBEATS = 10 * clock.SECOND
# So short a downtime counts at once, since it does no harm if it is wrong.
_HARMLESS_DOWNTIME = 10 * clock.MINUTE
# How long NTP gets to set the clock after a boot: if that seems about right, and if not.
_SHORT_DOUBT, _LONG_DOUBT = clock.MINUTE, 3 * clock.MINUTE
_A_STEP = 2 * clock.SECOND


class _Doubt(Struct):
    """After a boot, downtime does not count before NTP has had its chance to set the clock."""

    # Steady times.
    since: int
    until: int
    # The wall clock less the steady time: as it would be with no more downtime, and at the boot.
    skew_before: int
    skew_at_boot: int


class _Reading(Struct):
    """What the clocks showed at the latest heartbeat."""

    steady: int
    wall: int
    boot_id: str | None
    # The steady time less that boot's uptime.
    origin: int
    doubt: _Doubt | None = None


_doubt: _Doubt | None = None


def is_of_unknown_age(moment: int) -> bool:
    """True for a steady time from before the boot, until the downtime is known."""
    return _doubt is not None and moment < _doubt.since


def ago(tx: Transaction, age: int) -> int:
    """The steady time before which everything is at least this old."""
    # What was made between a boot and the counting of its downtime is younger than it looks.
    since, _, counted_at = (read_fact(tx, CLOCK_GAP) or "0 0").partition(" ")
    moment = max(tx.steady - age, 0)
    return int(since) if int(since) < moment < int(counted_at) else moment


def join(tx: Transaction, *, trust_clock: bool = False) -> None:
    """Sets this process's steady time to the installation's. Only reads."""
    global _doubt
    last, _doubt = _last_reading(tx), None
    if last is None:
        clock.set_origin(clock.now() - clock.uptime())
    elif _is_this_boot(last):
        clock.set_origin(max(last.origin, last.steady - clock.uptime()))
        _doubt = last.doubt
    elif trust_clock or _is_running_elsewhere(tx, last):
        clock.set_origin(_origin_after(tx, last, _LONGEST_DOWNTIME))
        _doubt = None if trust_clock else last.doubt
    else:
        # Past all that was made after the last heartbeat.
        earliest = last.steady + _LONGEST_BETWEEN_HEARTBEATS - clock.uptime()
        clock.set_origin(max(earliest, _origin_after(tx, last, _HARMLESS_DOWNTIME)))
        now, wall = clock.steady(), _shared_wall(tx)
        before = last.doubt.skew_before if last.doubt else last.wall - last.steady
        patience = _SHORT_DOUBT if abs(wall - now - before) < _A_STEP else _LONG_DOUBT
        _doubt = _Doubt(now, now + patience, before, wall - now)
    tx.steady = clock.steady()


def record(tx: Transaction, *, just_joined: bool = False) -> None:
    """Stores the time for processes that start later, and adopts that of a machine ahead."""
    global _doubt
    if not just_joined and (last := _last_reading(tx)):
        theirs = last.origin
        if not _is_this_boot(last):
            theirs = _origin_after(tx, last, _LONGEST_BETWEEN_HEARTBEATS)
        if _is_this_boot(last) or _is_running_elsewhere(tx, last):
            _doubt = last.doubt
        clock.set_origin(max(clock.origin(), theirs))
    if _doubt and _count_downtime(tx, _doubt):
        _doubt = None
    reading = _Reading(clock.steady(), _shared_wall(tx), _boot_id(), clock.origin(), _doubt)
    write_fact(tx, CLOCK_READING, msgspec.json.encode(reading).decode())
    tx.steady = reading.steady


def _count_downtime(tx: Transaction, doubt: _Doubt) -> bool:
    """Once the clock was set, or has had its time. Returns whether that is so."""
    skew = _shared_wall(tx) - clock.steady()
    if clock.steady() < doubt.until and abs(skew - doubt.skew_at_boot) < _A_STEP:
        return False
    if _A_STEP < (downtime := skew - doubt.skew_before) <= _LONGEST_DOWNTIME:
        clock.set_origin(clock.origin() + downtime)
        write_fact(tx, CLOCK_GAP, f"{doubt.since} {clock.steady()}")
        newer = update(outbox).where(outbox.c.message_id >= first_id_at("msg", doubt.since))
        tx.execute(newer.values(expires_at=outbox.c.expires_at + downtime))
    return True


def _is_running_elsewhere(tx: Transaction, last: _Reading) -> bool:
    """Without a boot id, as on macOS, a restart cannot be told from this either."""
    may_be = tx.dialect.name == "postgresql" or _boot_id() is None
    return may_be and 0 <= _shared_wall(tx) - last.wall <= _SHORT_DOUBT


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
