"""Delivers webhooks. Each is a lane with its own cap, so a hanging receiver delays no other."""

import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from gateway.bus import Watch
from gateway.db.transaction import Transaction
from gateway.errors import Unavailable
from gateway.runtime import Runtime
from gateway.tasks import Tasks, until_done
from gateway.webhooks import fanout, leases
from gateway.webhooks.attempt import Leased, Outcome, attempt
from gateway.webhooks.recording import record
from workers.duty import DRAIN_SECONDS, Alarms

LANE_WIDTH = 32


class Deliveries:
    actor = fanout.ACTOR

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        # By webhook, the deliveries that are leased and not yet recorded.
        self._lanes: defaultdict[str, set[str]] = defaultdict(set)
        self._woken: set[str] = set()
        self._outcomes: list[Outcome] = []
        self._renewed = time.monotonic()
        self._stopping = False
        self._has_work, self._alarms = Watch(), Alarms(self.wake)
        self._attempts, self._loop = Tasks(), Tasks()
        self._loop.start(self._run())

    def wake(self, key: str) -> None:
        self._woken.add(key)
        # A full lane asks again by itself, when an attempt ends.
        if len(self._lanes.get(key, ())) < LANE_WIDTH:
            self._has_work.fire()

    def due(self, tx: Transaction) -> Iterable[tuple[str, int]]:
        return [(row[0], row[1]) for row in leases.next_due_of_each(tx) if row[1] is not None]

    async def aclose(self) -> None:
        self._stopping = True
        self._has_work.fire()
        await self._loop.stop(DRAIN_SECONDS)
        await self._attempts.stop()
        with suppress(Unavailable):
            db, worker_id = self._runtime.db, self._runtime.node_id
            await db.write_unflushed(leases.give_back, worker_id, self._leased())

    async def _run(self) -> None:
        while not self._stopping or self._lanes:
            await self._has_work.wait(leases.RENEW_SECONDS if self._lanes else None)
            await until_done("deliveries", self._step)

    async def _step(self) -> None:
        outcomes, claims = await self._runtime.db.write_unflushed(self._take_turn)
        del self._outcomes[: len(outcomes)]
        for outcome in outcomes:
            webhook_id = outcome.delivery.target.webhook.id
            self._lanes[webhook_id].discard(outcome.delivery.id)
            if not self._lanes[webhook_id]:
                del self._lanes[webhook_id]
        for claim in claims:
            for delivery in claim.leased:
                self._lanes[claim.webhook_id].add(delivery.id)
                self._attempts.start(self._attempt(delivery))
            if claim.next_due_at is not None:
                self._alarms.set(claim.webhook_id, claim.next_due_at)

    def _take_turn(self, tx: Transaction) -> tuple[list[Outcome], list[leases.Claim]]:
        """Records every attempt that has ended and refills the lanes, in one commit."""
        worker_id, outcomes = self._runtime.node_id, list(self._outcomes)
        record(tx, worker_id, outcomes)
        if time.monotonic() - self._renewed > leases.RENEW_SECONDS:
            leases.renew(tx, worker_id, self._leased())
            self._renewed = time.monotonic()
        ended = [outcome.delivery.target.webhook.id for outcome in outcomes]
        room = {key: LANE_WIDTH - len(self._lanes.get(key, ())) for key in {*self._woken, *ended}}
        self._woken.clear()
        for webhook_id in ended:
            room[webhook_id] += 1
        room = {key: free for key, free in room.items() if free > 0 and not self._stopping}
        return outcomes, leases.claim(tx, worker_id, room)

    def _leased(self) -> list[str]:
        return [delivery_id for lane in self._lanes.values() for delivery_id in lane]

    async def _attempt(self, delivery: Leased) -> None:
        runtime = self._runtime
        outcome = await attempt(runtime.outbound, runtime.settings.private_targets, delivery)
        self._outcomes.append(outcome)
        self._has_work.fire()
