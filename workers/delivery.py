"""Delivers webhooks. Each has its own queue and cap, so a hanging receiver delays no other."""

import asyncio
import resource
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from operator import attrgetter
from typing import Any

from gateway.base import clock
from gateway.base.bus import Watch
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks, gathering_seconds
from gateway.core.jobs import failed_items
from gateway.core.jobs.leases import RENEW_SECONDS
from gateway.core.runtime import Runtime
from gateway.db.facts import OUT_OF_FILES_AT, write_fact
from gateway.db.transaction import Job, Transaction
from gateway.webhooks import fanout, leases
from gateway.webhooks.attempt import Lease, Leased, Outcome, attempt
from gateway.webhooks.leases import Claim
from gateway.webhooks.outcomes import record, record_status
from workers.jobs import DRAIN_SECONDS
from workers.webhook_queue import WebhookQueue

# A stalled queue is refilled this much later, so that healthy ones do not wait for it.
_STALLED_DELAY_SECONDS = 0.1
_ISOLATE_SECONDS = 5
# If this many deliveries fail to lease and none succeeds, the job is reported as stalled.
_STUCK_FOR_A_STALL = 3

_Change = Callable[[Transaction, Sequence[Any]], None]
_DELIVERY_ID = attrgetter("delivery_id")


class Deliveries:
    actor = fanout.ACTOR

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._queues: dict[str, WebhookQueue] = {}
        self._woken: set[str] = set()
        self._put_off: set[str] = set()
        self._looked_at: set[str] = set()
        # The webhooks that were woken for a step that has not committed yet.
        self._claiming: set[str] = set()
        # Steps isolate bad items with savepoints after a failure, and while deliveries are stuck.
        self._has_failed = False
        self._isolate_until = 0.0
        self._outcomes: list[Outcome] = []
        # By webhook, the deliveries that were leased ahead and are not started after all.
        self._unstarted: dict[str, list[Lease]] = {}
        self._renewed_at = 0
        # The other jobs and the idle connections need the rest.
        self._most_sockets = resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2
        self._was_out_of_files = False
        self._stopping = False
        self._has_work = Watch()
        self._attempts, self._loop = Tasks(), Tasks()
        self._loop.start(self._run())

    def wake(self, key: str) -> None:
        if not ((queue := self._queues.get(key)) and queue.is_stalled()):
            self._refill(key)
        elif queue.room() > 0 and key not in self._put_off:
            self._put_off.add(key)
            asyncio.get_running_loop().call_later(_STALLED_DELAY_SECONDS, self._refill, key)

    def take_active(self) -> set[Job]:
        """The webhooks that were looked at since the last call, or have attempts under way."""
        keys, self._looked_at = self._looked_at | self._queues.keys(), set()
        return {Job(self.actor, key) for key in keys}

    async def aclose(self) -> None:
        self._stopping = True
        self._has_work.fire()
        await self._loop.stop(DRAIN_SECONDS)
        await self._attempts.stop()
        with suppress(Unavailable):
            await self._runtime.db.write_unflushed(leases.give_back, self._held())

    def _refill(self, key: str) -> None:
        self._put_off.discard(key)
        # A full queue asks again by itself, when an attempt ends.
        if self._room(key) != 0:
            self._woken.add(key)
            self._has_work.fire()

    async def _run(self) -> None:
        while not self._stopping or self._queues:
            await self._has_work.wait(RENEW_SECONDS if self._queues else None)
            await self._runtime.progress.until_done(self.actor, "", self._step)

    async def _step(self) -> None:
        for key, queue in self._queues.items():
            if taken := queue.take_back(everything=self._stopping):
                self._unstarted.setdefault(key, []).extend(taken)
        isolate, self._has_failed = self._has_failed or time.monotonic() < self._isolate_until, True
        recorded, claims = await self._runtime.db.write_unflushed(self._write_step, isolate)
        self._has_failed = False
        self._claiming.clear()
        del self._outcomes[: len(recorded)]
        for outcome in recorded:
            self._queues[outcome.delivery.target.webhook.id].held.discard(outcome.delivery.lease)
        while self._unstarted:
            key, unstarted = self._unstarted.popitem()
            self._queues[key].held.difference_update(unstarted)
        for claim in claims:
            if claim.leased:
                queue = self._queues.get(claim.webhook_id) or WebhookQueue(
                    self._attempt, self._attempts, self._most_sockets
                )
                self._queues[claim.webhook_id] = queue
                queue.add(claim.leased)
            self._looked_at.add(claim.webhook_id)
            if claim.has_more:
                self._refill(claim.webhook_id)
        self._queues = {key: queue for key, queue in self._queues.items() if queue.held}
        await asyncio.sleep(gathering_seconds(len(recorded)))

    def _write_step(self, tx: Transaction, isolate: bool) -> tuple[list[Outcome], list[Claim]]:
        """Records every attempt that has ended and refills the queues, in one commit."""
        outcomes = list(self._outcomes)

        def apply(change: _Change, items: Sequence[Any], **options: Any) -> None:
            if isolate:
                failed_items.handle_each(tx, self.actor, items, partial(change, tx), **options)
            else:
                change(tx, items)

        apply(record, outcomes, name=attrgetter("delivery.id"), instead=partial(record_status, tx))
        for unstarted in self._unstarted.values():
            apply(leases.give_back, unstarted, name=_DELIVERY_ID)
        # Renew before leasing, or after a pause this worker would lease its own deliveries again.
        if tx.steady - self._renewed_at >= RENEW_SECONDS * clock.SECOND:
            apply(leases.renew, self._held(), name=_DELIVERY_ID)
            self._renewed_at = tx.steady
            if self._was_out_of_files or len(self._attempts) >= self._most_sockets:
                write_fact(tx, OUT_OF_FILES_AT, str(tx.steady))
                self._was_out_of_files = False
            # A full queue leases nothing, and so would not learn that its limit was raised.
            full = [key for key in self._queues if self._room(key) == 0]
            for key, limit in leases.limits_of(tx, full):
                self._queues[key].limit = limit
                self._woken.add(key)
        keys = {outcome.delivery.target.webhook.id for outcome in outcomes}
        self._claiming |= self._woken
        self._woken.clear()
        keys.update(self._claiming, self._unstarted)
        room = {key: free for key in keys if (free := self._room(key)) != 0 and not self._stopping}
        if isolate:
            claims = [each for key in room for each in self._claim_isolated(tx, key, room[key])]
        else:
            claims = leases.claim(tx, room)
        for claim in claims:
            if claim.next_due_at is not None:
                tx.wake(self.actor, claim.webhook_id, claim.next_due_at)
        return outcomes, claims

    def _claim_isolated(self, tx: Transaction, key: str, most: int | None) -> list[Claim]:
        """Leases for one webhook. If nothing can be leased, the job is reported as stalled."""
        claims: list[Claim] = []
        error = failed_items.try_step(
            tx, lambda: claims.extend(leases.claim_isolated(tx, key, most))
        )
        if error:
            failed_items.note(tx, self.actor, key, error)
            tx.wake(self.actor, key, tx.steady + leases.LOOK_AGAIN)
        # A key of its own, because a run of the actor clears the failures under the webhook's id.
        leasing = self.actor, f"leasing for {key}"
        if error or any(each.stuck >= _STUCK_FOR_A_STALL and not each.leased for each in claims):
            self._runtime.progress.failed(*leasing)
        else:
            self._runtime.progress.forget(*leasing)
        if error or any(each.stuck for each in claims):
            self._isolate_until = time.monotonic() + _ISOLATE_SECONDS
        return claims

    def _room(self, key: str) -> int | None:
        """None when it has no queue, and so room for as many as the webhook allows."""
        return max(self._queues[key].room(), 0) if key in self._queues else None

    def _held(self) -> list[Lease]:
        return [lease for queue in self._queues.values() for lease in queue.held]

    async def _attempt(self, delivery: Leased) -> None:
        runtime = self._runtime
        outcome = await attempt(runtime.outbound, runtime.settings.private_targets, delivery)
        if outcome:
            self._outcomes.append(outcome)
            runtime.progress.forget(self.actor, "files")
        else:  # The receiver is not at fault, so this uses up no retry.
            runtime.progress.failed(self.actor, "files")
            self._was_out_of_files = True
            await asyncio.sleep(1)
            self._queues[delivery.target.webhook.id].put_back(delivery)
        self._has_work.fire()


@cache
def deliveries_of(runtime: Runtime) -> Deliveries:
    return Deliveries(runtime)
