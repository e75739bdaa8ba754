"""Work that goes by the clock: retention, and the email for an account that stays down."""

from collections.abc import Awaitable, Callable

from gateway.base import clock
from gateway.core.runtime import Runtime
from gateway.db.database import Database
from gateway.ops.outages import report_outages
from gateway.ops.retention import apply_retention
from workers.jobs import JobPool

_RETENTION_EVERY = 10 * clock.MINUTE
_OUTAGES_AT_LEAST_EVERY = 30 * clock.SECOND


def upkeep(runtime: Runtime) -> JobPool:
    outages_every = min(runtime.settings.alert_after // 10, _OUTAGES_AT_LEAST_EVERY)
    chores: dict[str, tuple[Callable[[Database], Awaitable[None]], int]] = {
        "retention": (apply_retention, _RETENTION_EVERY),
        "outages": (report_outages, max(outages_every, clock.SECOND)),
    }
    next_runs = dict.fromkeys(chores, 0)

    async def work(runtime: Runtime, name: str) -> None:
        chore, interval = chores[name]
        if next_runs[name] <= clock.steady():
            await chore(runtime.db)
            next_runs[name] = clock.steady() + interval

    return JobPool(
        runtime, "upkeep", due=lambda tx: list(next_runs.items()), work=work, at_once=len(chores)
    )
