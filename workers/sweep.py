"""Finds what no job told of: retries that fall due, ended leases, and jobs that Redis lost."""

import structlog

from gateway.core.runtime import Runtime
from gateway.db.transaction import Transaction
from workers.jobs import JobKind, Timers

log = structlog.get_logger()

_KEY = "sweep"


class Sweep:
    def __init__(self, runtime: Runtime, kinds: list[JobKind]) -> None:
        self._runtime = runtime
        self._timers = {kind: Timers(kind.wake) for kind in kinds}

    async def run(self) -> None:
        await self._runtime.progress.until_done(_KEY, "", self._sweep)

    async def _sweep(self) -> None:
        """A kind of job whose work cannot be found stalls alone."""
        progress = self._runtime.progress
        for kind, found in (await self._runtime.db.read(self._due)).items():
            if found is None:
                progress.failed(kind.actor, _KEY)
                continue
            progress.forget(kind.actor, _KEY)
            for key, moment in found:
                self._timers[kind].set(key, moment)

    def _due(self, tx: Transaction) -> dict[JobKind, list[tuple[str, int]] | None]:
        found: dict[JobKind, list[tuple[str, int]] | None] = dict.fromkeys(self._timers)
        for kind in found:
            try:
                found[kind] = [(key, int(moment)) for key, moment in kind.due(tx)]
            except Exception as error:
                if tx.is_outage(error):
                    raise
                log.exception("cannot look for work", job=kind.actor)
        return found
