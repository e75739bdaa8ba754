"""What PostgreSQL's errors mean, for modules that must load without its driver."""

LOCK_TIMED_OUT = "55P03"
# After a time-out, those who queued behind it fail at once, and not each after a wait of its own.
FAIL_FAST_SECONDS = 0.5


def sql_state(error: BaseException | None) -> str:
    return getattr(getattr(error, "orig", error), "sqlstate", None) or ""
