from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from dashboard import charts, formatting
from dashboard.times import Times
from gateway.base import clock
from gateway.core.stats.activity import Activity, Counts


def times_at(moment, zone="UTC"):
    times = Times(ZoneInfo(zone))
    times.now = clock.millis(datetime.fromisoformat(moment))
    return times


def test_a_quantile_is_placed_within_its_bucket():
    counts = Counts(latencies=Counter({"10": 50, "100": 40, "+Inf": 10}))
    assert [counts.latency(each) for each in (0.25, 0.7, 0.95)] == [7.5, 75, 600_000]
    assert Counts().latency(0.5) is None


def test_one_failure_keeps_the_rate_below_100_percent():
    assert formatting.percent(Counts(succeeded=99_999, failed=1).success_rate) == "99.9%"


def test_days_begin_on_the_viewers_midnight():
    times = times_at("2026-05-25T03:00Z", "America/Los_Angeles")
    span = charts.PERIODS["30d"].span(times)
    assert times.exact(span.start + 29 * span.step) == "May 24, 00:00:00"


@pytest.mark.parametrize("most", [1, 3, 10, 11, 999, 1001, 7_654_321])
def test_the_highest_bar_fills_much_of_the_chart_and_no_more(most):
    times = times_at("2026-05-25T12:00Z")
    steps = [Counts()] * 23 + [Counts(succeeded=most)]
    activity = Activity(charts.PERIODS["24h"].span(times), steps, Counts())
    column = charts.attempt_chart(activity, times).columns[-1]
    assert 50 <= column.marks[0].height <= 100
    assert column.tip == f"May 25, 12:00\nSucceeded: {most:,}\nFailed: 0"


@pytest.mark.parametrize(
    ("moment", "words"),
    [
        ("2026-05-25T11:59:30Z", "just now"),
        ("2026-05-25T09:00:00Z", "3 h ago"),
        ("2026-05-25T12:00:25Z", "in 25 s"),
        ("2025-12-31T12:00:00Z", "Dec 31, 2025"),
    ],
)
def test_times_in_words(moment, words):
    assert times_at("2026-05-25T12:00Z").ago(moment) == words
