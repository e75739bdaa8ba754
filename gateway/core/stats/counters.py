"""Counts what happens, by the hour and for all time."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gateway.base import clock
from gateway.db.tables.stats import hourly_counters, totals
from gateway.db.transaction import Transaction

# Upper bounds, in milliseconds.
BUCKETS = (5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 15_000, 60_000, 600_000)
BUCKET_LABELS = (*map(str, BUCKETS), "+Inf")

EVENTS = "events"  # by account and event type
UNHANDLED = "unread"  # by account and kind; the stored name is from earlier releases
ATTEMPTS = "attempts"  # by webhook and the delivery's status after the attempt
AI_REPLIES = "ai_replies"  # by account and the status that a reply ended in
AI_TOKENS = "ai_tokens"  # by account, and `prompt` or `completion`
AI_ESCALATIONS = "ai_escalations"  # by account and reason
OVERDUE = "overdue"  # by no subject, and the job that the sweep had to start
# Histograms by webhook: a count under each bucket's label, and the total under `SUM`.
ATTEMPT_DURATION = "attempt_ms"
DELIVERY_LATENCY = "latency_ms"  # from the delivery's creation to its success
SUM = "sum"


class CounterKey(NamedTuple):
    name: str
    # The id of an account or a webhook.
    subject: str
    label: str


def histogram(name: str, subject: str, milliseconds: Sequence[int]) -> dict[CounterKey, int]:
    buckets = Counter(BUCKET_LABELS[bisect_left(BUCKETS, each)] for each in milliseconds)
    amounts = {**buckets, SUM: sum(milliseconds)} if milliseconds else {}
    return {CounterKey(name, subject, label): amount for label, amount in amounts.items()}


def count(tx: Transaction, amounts: Mapping[CounterKey, int]) -> None:
    hour = tx.now - tx.now % clock.HOUR
    rows = [{**key._asdict(), "amount": n} for key, n in amounts.items()]
    tx.upsert(totals, rows, add=True)
    tx.upsert(hourly_counters, [row | {"hour": hour} for row in rows], add=True)
