"""Strikes with one fault after another while traffic flows, and waits for each recovery."""

import asyncio
import itertools
import random
import time
from contextlib import suppress
from functools import partial
from operator import contains

import httpx

from tests.bench.faults.evidence import gather_evidence
from tests.bench.faults.mishaps import FAULTS
from tests.bench.faults.receiver import Receiver
from tests.bench.faults.traffic import Traffic, ordered_chats

# How long the gateway may go without progress, once the cause of a fault is over.
PATIENCE_SECONDS = 75


def run(site, events, plan, seed, tell=lambda line: None):
    """`plan` holds names of faults. Returns the Evidence."""
    site.start()
    return asyncio.run(Run(site, seed, tell).go(events, plan))


class Run:
    def __init__(self, site, seed, tell):
        self.site, self.chance, self._tell = site, random.Random(seed), tell
        self.receiver = Receiver(random.Random(seed))
        self.traffic = Traffic(site, random.Random(seed))
        # What only a restart by hand put right.
        self.stalls = []
        self._probes = itertools.count()
        ordered = {"ordered": True, "chat_ids": ordered_chats()}
        for name, fields in (("all", {}), ("ordered", ordered)):
            hook = {"url": self.receiver.url + name, "events": ["message.*"], "retry_count": 30}
            site.gateway.post("/v1/webhooks", hook | fields)

    async def go(self, events, plan):
        plan, began = self.chance.sample(plan, len(plan)), time.monotonic()
        shares = [0, *itertools.accumulate(FAULTS[name].length for name in plan)]
        bounds = [events * share // (shares[-1] or 1) for share in shares]
        async with self.receiver.listening():
            for name, span in zip(plan, itertools.pairwise(bounds), strict=True):
                await self._go_through(name, range(*span))
            await self.traffic.flow(range(bounds[-1], events))
            self.traffic.close()
            await self._settle()
            return await asyncio.to_thread(gather_evidence, self, time.monotonic() - began)

    async def _go_through(self, name, numbers):
        fault, traffic = FAULTS[name], self.traffic
        strike_at = numbers.start + int(len(numbers) * self.chance.uniform(0.1, 0.3))
        flowing = asyncio.create_task(traffic.flow(numbers))
        await self._insist(f"before {name}", lambda: traffic.done >= strike_at)
        traffic.storage_may_fail = fault.stops_storage
        await fault.strike(self)
        over = time.monotonic()
        await self._probe(name)
        recovered = time.monotonic() - over
        await self._insist(f"{name}: intake", flowing.done)
        await flowing
        traffic.storage_may_fail = False
        self._tell(f"{name:22} working again after {recovered:4.1f} s, {traffic.done} events in")

    async def _probe(self, name):
        """Without this, the restart in a later fault would hide that the gateway was stuck."""
        body, bodies = f"probe {next(self._probes)}", self.receiver.bodies
        posting = asyncio.create_task(self.traffic.probe(body))
        await self._insist(f"{name}: intake", posting.done)
        await posting
        for what, words in (("deliveries", ""), ("sends", " by cloud"), ("linked", " by linked")):
            await self._insist(f"{name}: {what}", partial(contains, bodies["all"], body + words))
        await self._insist(f"{name}: /readyz", self.is_ready, in_thread=True)

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.site.gateway.http.get("/readyz", timeout=5).is_success
        return False

    async def _insist(self, what, condition, in_thread=False):
        if not await self._wait(condition, in_thread):
            self.stalls.append(what)
            self._tell(f"{what}: stuck, so the gateway is restarted")
            await asyncio.to_thread(self.site.restart)
            await self._wait(condition, in_thread)

    async def _wait(self, condition, in_thread):
        """Working off a backlog may take long; standing still may not."""
        progress = deadline = None
        while not (await asyncio.to_thread(condition) if in_thread else condition()):
            if progress != (progress := (self.traffic.done, len(self.receiver.bodies["all"]))):
                deadline = time.monotonic() + PATIENCE_SECONDS
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.5 if in_thread else 0.02)
        return True

    async def _settle(self):
        """What is left after this shows in the checks."""
        files = sum(bool(each.file) for each in self.traffic.expected.values())
        folder = self.site.disk.data / "media" / self.site.cloud.id

        def is_done():
            return not self.site.unfinished() and len(list(folder.glob("med_*"))) >= files

        await self._wait(is_done, in_thread=True)
