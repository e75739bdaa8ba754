"""Reads a `send_at`, and says when it has come. It is a time by the wall clock."""

from datetime import timedelta, timezone

from gateway.base import clock, times
from gateway.base.errors import Invalid
from gateway.db import steady_time
from gateway.db.transaction import Transaction

_FURTHEST = 366 * clock.DAY
_STEP_MUST_LAST = clock.MINUTE
_OTHER_ZONE = timezone(timedelta(hours=1))
_ADVICE = "Give a time with its offset from UTC, such as 2026-05-25T09:00:00-03:00."


def read_send_at(tx: Transaction, typed: str | None, lifetime: int | None = None) -> int | None:
    """A time that has passed is taken, unless the send has expired already. Raises Invalid."""
    if typed is None:
        return None
    try:
        moment = times.moment(typed, "send_at")
        has_offset = moment == times.moment(typed, "send_at", _OTHER_ZONE)
    except Invalid:
        raise Invalid.field("send_at", _ADVICE) from None
    if not has_offset:
        raise Invalid.field("send_at", _ADVICE)
    if moment > tx.now + _FURTHEST:
        raise Invalid.field("send_at", "Give a time that is at most a year ahead.")
    if moment + (lifetime or tx.settings.send_expiry) <= tx.now:
        advice = "This time has passed, so the message would expire at once. Give a later one."
        raise Invalid.field("send_at", advice)
    return moment


class ScheduleClock:
    """The wall clock, without a step forward that has not lasted yet.

    So a clock that is wrong for a moment sends nothing early, and expires nothing.
    """

    def __init__(self) -> None:
        self._trusted_skew: int | None = None
        # The latest skew, and the steady time at which it was first seen.
        self._skew, self._since = 0, 0

    def now(self, tx: Transaction) -> int:
        """Just after a boot it is 0, until NTP has had its chance to set the clock."""
        if steady_time.is_of_unknown_age(0):
            return 0
        if (skew := tx.now - tx.steady) != self._skew:
            self._skew, self._since = skew, tx.steady
        if self._trusted_skew is None or tx.steady - self._since >= _STEP_MUST_LAST:
            self._trusted_skew = skew
        return tx.steady + min(skew, self._trusted_skew)
