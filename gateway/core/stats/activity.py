"""Reads the hourly counters as a series of steps, for charts."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from sqlalchemy import func, select

from gateway.base import clock
from gateway.core.stats import counters
from gateway.db.tables.stats import hourly_counters, totals
from gateway.db.transaction import KEYS, Transaction

# Naming each hour lets the key skip the counters that no chart shows.
_CHARTED = (
    select(hourly_counters.c.name, hourly_counters.c.label, func.sum(hourly_counters.c.amount))
    .where(hourly_counters.c.hour.in_(KEYS), hourly_counters.c.label != counters.SUM)
    .where(
        hourly_counters.c.name.in_((counters.EVENTS, counters.ATTEMPTS, counters.DELIVERY_LATENCY))
    )
    .group_by(hourly_counters.c.name, hourly_counters.c.label)
)


class Span(NamedTuple):
    """`start` and `step` are whole hours, in milliseconds."""

    start: int
    step: int
    steps: int

    def hours(self) -> list[range]:
        """Those of each step."""
        starts = range(self.start, self.start + self.step * self.steps, self.step)
        return [range(start, start + self.step, clock.HOUR) for start in starts]


@dataclass
class Counts:
    received: int = 0
    sent: int = 0
    # Of attempts, not of deliveries.
    succeeded: int = 0
    failed: int = 0
    latencies: Counter[str] = field(default_factory=Counter)

    @property
    def success_rate(self) -> float | None:
        attempts = self.succeeded + self.failed
        return self.succeeded / attempts if attempts else None

    def latency(self, quantile: float) -> float | None:
        """Milliseconds from event to success, estimated within its bucket as Prometheus does."""
        rank, lower = quantile * self.latencies.total(), 0
        if not rank:
            return None
        for upper in counters.BUCKETS:
            inside = self.latencies[str(upper)]
            if rank <= inside:
                return lower + (upper - lower) * rank / inside
            rank, lower = rank - inside, upper
        return lower

    def add(self, name: str, label: str, amount: int) -> None:
        match name, label:
            case counters.EVENTS, "message.received":
                self.received += amount
            case counters.EVENTS, "message.sent":
                self.sent += amount
            case counters.ATTEMPTS, "success":
                self.succeeded += amount
            case counters.ATTEMPTS, _:
                self.failed += amount
            case counters.DELIVERY_LATENCY, _:
                self.latencies[label] += amount


class Activity(NamedTuple):
    span: Span
    steps: list[Counts]
    total: Counts


def read_activity(tx: Transaction, span: Span, subject: str | None = None) -> Activity:
    """Of one account or webhook, or of them all."""
    query = _CHARTED.where(hourly_counters.c.subject == subject) if subject else _CHARTED
    activity = Activity(span, [Counts() for _ in range(span.steps)], Counts())
    # A query for each step sorts a few rows at a time, which is quicker than all at once.
    for step, hours in zip(activity.steps, span.hours(), strict=True):
        for name, label, amount in tx.among(query, hours):
            step.add(name, label, int(amount))
            activity.total.add(name, label, int(amount))
    return activity


def totals_by_subject(tx: Transaction, span: Span) -> defaultdict[str, Counts]:
    query = _CHARTED.add_columns(hourly_counters.c.subject).group_by(hourly_counters.c.subject)
    by_subject: defaultdict[str, Counts] = defaultdict(Counts)
    for name, label, amount, subject in tx.among(query, chain(*span.hours())):
        by_subject[subject].add(name, label, int(amount))
    return by_subject


def has_ever_delivered(tx: Transaction) -> bool:
    success = select(totals).filter_by(name=counters.ATTEMPTS, label="success")
    return tx.first(success.limit(1)) is not None
