"""Lays out the charts. Every length is a percentage, so that they fit any width."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dashboard import formatting
from dashboard.times import Times
from gateway.base import clock
from gateway.core.stats.activity import Activity, Span


class Period(NamedTuple):
    label: str
    step: int
    steps: int

    def span(self, times: Times) -> Span:
        """Up to now, in steps that begin on the viewer's midnight, to the nearest hour."""
        offset = times.local(times.now).utcoffset()
        shift = round(offset.total_seconds() / 3600) * clock.HOUR if offset else 0
        latest = times.now - (times.now + shift) % self.step
        return Span(latest - (self.steps - 1) * self.step, self.step, self.steps)


PERIODS = {
    "24h": Period("24 hours", clock.HOUR, 24),
    "7d": Period("7 days", 6 * clock.HOUR, 28),
    "30d": Period("30 days", clock.DAY, 30),
}


class Series(NamedTuple):
    label: str
    # Names its colour in the style sheet.
    tone: str
    values: Sequence[float | None]


class Mark(NamedTuple):
    tone: str
    top: float
    height: float


class Column(NamedTuple):
    left: float
    marks: list[Mark | None]
    tip: str
    label: str


class Chart(NamedTuple):
    series: Sequence[Series]
    stacked: bool
    column_width: float
    columns: list[Column]
    # From the top down.
    scale: list[str]
    is_empty: bool


def message_chart(activity: Activity, times: Times) -> Chart:
    series = [
        Series("Received", "accent", [step.received for step in activity.steps]),
        Series("Sent", "second", [step.sent for step in activity.steps]),
    ]
    return _lay_out(series, activity.span, times, stacked=True)


def attempt_chart(activity: Activity, times: Times) -> Chart:
    series = [
        Series("Succeeded", "accent", [step.succeeded for step in activity.steps]),
        Series("Failed", "bad", [step.failed for step in activity.steps]),
    ]
    return _lay_out(series, activity.span, times, stacked=True)


def latency_chart(activity: Activity, times: Times) -> Chart:
    series = [
        Series("Median", "accent", [step.latency(0.5) for step in activity.steps]),
        Series("95th percentile", "second", [step.latency(0.95) for step in activity.steps]),
    ]
    return _lay_out(series, activity.span, times, stacked=False)


def _lay_out(series: Sequence[Series], span: Span, times: Times, *, stacked: bool) -> Chart:
    """Counts are stacked bars; durations are lines."""
    in_words: Callable[[float], str] = "{:,.0f}".format if stacked else formatting.duration
    steps = list(zip(*(each.values for each in series), strict=True))
    highest = max((sum if stacked else max)([value or 0 for value in step]) for step in steps)
    ceiling, width, columns = _ceiling(highest), 100 / span.steps, []
    for index, step in enumerate(steps):
        start, floor = span.start + index * span.step, 0.0
        marks: list[Mark | None] = []
        tip = [times.date(start) + ("" if span.step == clock.DAY else f", {times.minute(start)}")]
        for each, value in zip(series, step, strict=True):
            # One failure among thousands still shows.
            height = max(100 * value / ceiling, 1) if value else 0
            top = round(100 - floor - height, 2)
            marks.append(Mark(each.tone, top, round(height, 2)) if value else None)
            floor += height if stacked else 0
            tip.append(f"{each.label}: {'none' if value is None else in_words(value)}")
        label = _axis_label(span, index, times)
        columns.append(Column(round(index * width, 3), marks, "\n".join(tip), label))
    on_axis = formatting.compact if stacked else formatting.duration
    scale = [on_axis(ceiling), on_axis(ceiling / 2), "0"]
    return Chart(series, stacked, round(width, 3), columns, scale, not highest)


def _ceiling(highest: float) -> float:
    """A round number above it, whose half is round too."""
    magnitude: float = 10 ** math.floor(math.log10(max(highest, 1)))
    factors = (2, 4, 6, 8, 10) if magnitude == 1 else (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10)
    return next(factor * magnitude for factor in factors if factor * magnitude >= highest)


def _axis_label(span: Span, index: int, times: Times) -> str:
    start = span.start + index * span.step
    if span.step == clock.HOUR:
        return times.minute(start) if index % 6 == 2 else ""
    return times.date(start + span.step // 2) if index % 8 == 2 else ""
