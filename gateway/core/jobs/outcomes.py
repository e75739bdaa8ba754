"""What a handler says of an item in a work queue, and when a failed item is tried again."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from gateway.base import clock
from gateway.db.transaction import Record, Transaction

INTERNAL_ERROR = "The gateway failed. See its log for the cause."


@dataclass(frozen=True)
class Done:
    pass


@dataclass(frozen=True)
class Wait:
    """Nothing was tried, because something that the item needs is still on its way."""

    milliseconds: int


@dataclass(frozen=True)
class Retry:
    cause: str
    at_least: int = 0
    # No item could succeed now, so this uses up none of the item's retries.
    is_outage: bool = False


@dataclass(frozen=True)
class GiveUp:
    cause: str


Outcome = Done | Wait | Retry | GiveUp
# Stores a result in the commit that ends the lease, and only if the lease is still held.
Decision = Callable[[Transaction, Record], Outcome]


class RetryPolicy(NamedTuple):
    # Milliseconds after each failure. The last one repeats.
    waits: tuple[int, ...]
    most_retries: float = math.inf

    def wait_after(self, earlier_failures: int) -> int:
        return self.waits[min(earlier_failures, len(self.waits) - 1)]


def doubling(longest: int) -> tuple[int, ...]:
    """Waits from a second up to `longest`."""
    steps = (longest // clock.SECOND).bit_length() + 1
    return tuple(min(clock.SECOND << step, longest) for step in range(steps))
