"""Ids such as `evt_019b2e6f1c40a3f09d27c1e455`: 12 hex digits of time, then 14 random ones.

The time is the steady time, so it tells a row's age whatever the wall clock has done.
They can be guessed, so knowing an id must never grant access.
"""

import random
import re

from gateway.base import clock

_RANDOM_BITS = 56
_latest = 0


def new_id(prefix: str, after: str | None = None) -> str:
    """Sorts after `after` and every id made in this process."""
    global _latest
    floor = max(_latest, int(after[-26:], 16)) if after else _latest
    # One bit is left clear, so that counting upward stays within the millisecond.
    fresh = clock.steady() << _RANDOM_BITS
    if fresh > floor:
        _latest = fresh | random.getrandbits(_RANDOM_BITS - 1)
    else:
        _latest = floor + 1 + random.getrandbits(16)
    return f"{prefix}_{_latest:026x}"


def id_at(prefix: str, moment: int) -> str:
    """A new id that sorts among those made at an earlier `moment`."""
    return f"{prefix}_{moment << _RANDOM_BITS | random.getrandbits(_RANDOM_BITS):026x}"


def first_id_at(prefix: str, moment: int) -> str:
    """The bound between ids made before `moment` and those made from then on."""
    return f"{prefix}_{moment << _RANDOM_BITS:026x}"


def is_id(prefix: str, text: str) -> bool:
    return re.fullmatch(prefix + "_[0-9a-f]{26}", text) is not None


def moment_of(any_id: str) -> int:
    return int(any_id[-26:-14], 16)
