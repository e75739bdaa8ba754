"""Times as the viewer reads them."""

from datetime import datetime, tzinfo

from markupsafe import Markup, escape

from gateway.base import clock, times
from gateway.base.errors import Invalid

Moment = int | str

_UNITS = (("d", clock.DAY), ("h", clock.HOUR), ("min", clock.MINUTE), ("s", clock.SECOND))


class Times:
    """A moment is Unix milliseconds, or a timestamp from the API."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone, self.now = zone, clock.now()

    def tag(self, moment: Moment, style: str) -> Markup:
        """`style` names the method that gives its text."""
        at = self.millis(moment)
        title, text = escape(self.full(at)), escape(getattr(self, style)(at))
        return Markup(f'<time datetime="{clock.iso(at)}" title="{title}">{text}</time>')

    def local(self, moment: Moment) -> datetime:
        return datetime.fromtimestamp(self.millis(moment) / clock.SECOND, self.zone)

    def millis(self, moment: Moment) -> int:
        return moment if isinstance(moment, int) else clock.millis(datetime.fromisoformat(moment))

    def date(self, moment: Moment) -> str:
        local = self.local(moment)
        year = "" if local.year == self.local(self.now).year else f", {local.year}"
        return f"{local:%b} {local.day}{year}"

    def day(self, moment: Moment) -> str:
        days_ago = (self.local(self.now).date() - self.local(moment).date()).days
        return {0: "Today", 1: "Yesterday"}.get(days_ago) or self.date(moment)

    def minute(self, moment: Moment) -> str:
        return f"{self.local(moment):%H:%M}"

    def brief(self, moment: Moment) -> str:
        day = self.day(moment)
        return self.minute(moment) if day == "Today" else day

    def exact(self, moment: Moment) -> str:
        return f"{self.date(moment)}, {self.local(moment):%H:%M:%S}"

    def full(self, moment: Moment) -> str:
        return f"{self.local(moment):%a %d %b %Y, %H:%M:%S %Z}"

    def ago(self, moment: Moment) -> str:
        """Or, for what is still to come, how long until then."""
        passed = self.now - self.millis(moment)
        if 0 <= passed < clock.MINUTE:
            return "just now"
        if abs(passed) > 7 * clock.DAY:
            return self.date(moment)
        unit, size = next((each for each in _UNITS if abs(passed) >= each[1]), _UNITS[-1])
        amount = f"{max(round(abs(passed) / size), 1)} {unit}"
        return f"{amount} ago" if passed > 0 else f"in {amount}"

    def for_input(self, moment: Moment) -> str:
        return f"{self.local(moment):%Y-%m-%dT%H:%M}"

    def from_input(self, typed: str, field: str) -> clock.Timestamp:
        """Reads a `datetime-local` field. Raises Invalid."""
        try:
            return clock.iso(times.moment(typed, field, self.zone))
        except Invalid:
            raise Invalid.field(field, "Give a date and a time.") from None

    def future_input(self, typed: str, field: str) -> clock.Timestamp | None:
        """`from_input`, for an optional time that must be still to come."""
        moment = self.from_input(typed, field) if typed else None
        if moment and self.millis(moment) <= self.now:
            raise Invalid.field(field, "That time has passed. Choose a later one.")
        return moment
