"""Reads the hourly tallies as a series of steps, for charts."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import ColumnElement, func, select

from gateway.db.transaction import Transaction
from gateway.stats import tally
from gateway.stats.tables import tallies

_AMOUNT = func.sum(tallies.c.amount)
_IS_ATTEMPT = tallies.c.name == tally.ATTEMPTS
_CHARTED = tallies.c.name.in_((tally.ATTEMPTS, tally.DELIVERY_LATENCY)) | (
    (tallies.c.name == tally.EVENTS) & tallies.c.label.in_(("message.received", "message.sent"))
)


class Span(NamedTuple):
    """`start` and `step` are whole hours, in milliseconds."""

    start: int
    step: int
    steps: int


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
        for upper in tally.BUCKETS:
            inside = self.latencies[str(upper)]
            if rank <= inside:
                return lower + (upper - lower) * rank / inside
            rank, lower = rank - inside, upper
        return lower

    def add(self, name: str, label: str, amount: int) -> None:
        match name, label:
            case tally.EVENTS, "message.received":
                self.received += amount
            case tally.EVENTS, "message.sent":
                self.sent += amount
            case tally.ATTEMPTS, "success":
                self.succeeded += amount
            case tally.ATTEMPTS, _:
                self.failed += amount
            case tally.DELIVERY_LATENCY, _ if label != tally.SUM:
                self.latencies[label] += amount


class Activity(NamedTuple):
    span: Span
    steps: list[Counts]
    total: Counts


def read_activity(tx: Transaction, span: Span, subject: str | None = None) -> Activity:
    """Of one account or webhook, or of them all."""
    groups = (tallies.c.hour, tallies.c.name, tallies.c.label)
    query = select(*groups, _AMOUNT).where(_within(span), _CHARTED).group_by(*groups)
    activity = Activity(span, [Counts() for _ in range(span.steps)], Counts())
    for hour, name, label, amount in tx.all(query.filter_by(subject=subject) if subject else query):
        activity.steps[(hour - span.start) // span.step].add(name, label, int(amount))
        activity.total.add(name, label, int(amount))
    return activity


def totals_by_subject(tx: Transaction, span: Span) -> defaultdict[str, Counts]:
    groups = (tallies.c.subject, tallies.c.name, tallies.c.label)
    totals: defaultdict[str, Counts] = defaultdict(Counts)
    query = select(*groups, _AMOUNT).where(_within(span), _CHARTED).group_by(*groups)
    for subject, name, label, amount in tx.all(query):
        totals[subject].add(name, label, int(amount))
    return totals


def has_ever_delivered(tx: Transaction) -> bool:
    success = select(tallies.c.hour).where(_IS_ATTEMPT, tallies.c.label == "success")
    return tx.first(success.limit(1)) is not None


def _within(span: Span) -> ColumnElement[bool]:
    return tallies.c.hour.between(span.start, span.start + span.step * span.steps - 1)
