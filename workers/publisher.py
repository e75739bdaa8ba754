"""Sends the jobs that each commit asks for, at once or as delayed messages."""

import asyncio
import threading
import time
from collections.abc import Callable, Collection
from queue import SimpleQueue

from dramatiq import Message

from gateway.base import clock
from gateway.base.valkey import redis_url
from gateway.core.runtime import Runtime
from gateway.db.transaction import Job, Transaction
from gateway.webhooks import fanout
from workers.broker import QUEUE, broker

# A delayed message cannot be replaced, and follows the wall clock. So a long wait is made of short
# ones, each sent by the job that the last one started.
LONGEST_DELAY = 30 * clock.SECOND
# Two clocks cannot be read at the same instant.
_SAME_TIME = 2
# With no worker running, the queue must not grow without end. A worker that starts finds the work.
_LONGEST_QUEUE = 10_000


class Publisher:
    """`tell_own_worker` is offered the webhooks with new deliveries, and says if it took them."""

    def __init__(
        self, runtime: Runtime, tell_own_worker: Callable[[Collection[str]], bool] = lambda _: False
    ) -> None:
        # Called with a job's due time, in place of sending it.
        self.while_down: Callable[[int], None] | None = None
        self._tell_own_worker = tell_own_worker
        self._unsent: SimpleQueue[tuple[Job, int]] = SimpleQueue()
        # The wall times at which each job's delayed messages fall due.
        self._etas: dict[Job, list[int]] = {}
        self._sent_since_check = 0
        broker.connect(redis_url(runtime.settings), runtime.namespace)
        runtime.db.before_commit.append(self._take_deliveries)
        runtime.db.after_commit.append(self._take_rest)
        threading.Thread(target=self._run, name="publisher", daemon=True).start()

    def send(self, job: Job, due_at: int = 0) -> None:
        """Never waits. `due_at` is a steady time."""
        if self.while_down and broker.is_down:
            self.while_down(due_at)
        else:
            self._unsent.put((job, due_at))

    def forget_delayed(self) -> None:
        """After Redis may have lost them."""
        self._etas = {}

    def _take_deliveries(self, tx: Transaction) -> None:
        """These travel during the flush. Leasing is a write, so the worker awaits the commit."""
        new = [job for job, at in tx.jobs.items() if job.actor == fanout.ACTOR and at <= tx.steady]
        for job in new:
            del tx.jobs[job]
        if new:  # Once the commit has begun, or the worker's waking would delay it.
            asyncio.get_running_loop().call_soon(self._offer, new)

    def _offer(self, jobs: list[Job]) -> None:
        if not self._tell_own_worker([job.key for job in jobs]):
            for job in jobs:
                self.send(job)

    def _take_rest(self, tx: Transaction) -> None:
        for job, due_at in tx.jobs.items():
            self.send(job, due_at)

    def _run(self) -> None:
        """Jobs that gather while it is busy go once each, for their earliest time."""
        while True:
            jobs = dict([self._unsent.get()])
            while not self._unsent.empty():
                job, due_at = self._unsent.get()
                jobs[job] = min(jobs.get(job, due_at), due_at)
            for job, due_at in jobs.items():
                self._enqueue(job, min(due_at - clock.steady(), LONGEST_DELAY))

    def _enqueue(self, job: Job, delay: int) -> None:
        message: Message[None] = Message(QUEUE, job.actor, (job.key,), {}, {})
        now = int(time.time() * clock.SECOND)
        if delay <= 0:
            broker.enqueue(message)
        elif any(now < eta <= now + delay + _SAME_TIME for eta in self._etas.get(job, ())):
            return  # That message comes first, and its job asks for the next.
        elif eta := broker.enqueue(message, delay=delay + 1).options.get("eta"):
            self._etas[job] = [eta, *(later for later in self._etas.get(job, ()) if later > eta)]
        self._sent_since_check += 1
        if self._sent_since_check >= _LONGEST_QUEUE:
            self._sent_since_check = 0
            self._etas = {job: etas for job, etas in self._etas.items() if max(etas) > now}
            with broker.noting_failures():
                if broker.do_qsize(QUEUE) >= _LONGEST_QUEUE:
                    broker.flush(QUEUE)
