"""Carries jobs to the workers through Dramatiq."""

import asyncio
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from queue import SimpleQueue
from typing import Any

from dramatiq import Message, MessageProxy
from dramatiq.brokers.redis import RedisBroker, _RedisConsumer
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from gateway.base.bus import RedisFailures
from gateway.base.tasks import gathering_seconds
from gateway.base.valkey import redis_url
from gateway.core.runtime import Runtime
from gateway.db.transaction import Job, Transaction
from gateway.webhooks import fanout

QUEUE = "jobs"
# With no worker running, the queue must not grow without end. The workers' sweep finds the rest.
_LONGEST_QUEUE = 10_000
_failures = RedisFailures("jobs")


class _WakingConsumer(_RedisConsumer):
    """Blocks on the queue. Dramatiq's own consumer polls, making a lone event far slower.

    It relies on that private class's `message_cache`, on the broker's `do_fetch` and `do_ack`, and
    on the queue being a Redis list named `namespace:queue`.
    """

    def __next__(self) -> MessageProxy | None:
        with _failures:
            if not self.message_cache:
                # Moves an entry from the list's end to its start: a way to wait without taking.
                key = f"{self.broker.namespace}:{self.queue_name}"
                if self.broker.client.brpoplpush(key, key, timeout=1) is None:
                    return None
                self.message_cache = self.broker.do_fetch(self.queue_name, self.prefetch)
            data = self.message_cache.pop(0) if self.message_cache else None
            return MessageProxy(Message.decode(data)) if data else None
        time.sleep(0.25)  # Redis is restarting, and the sweep keeps work moving meanwhile.
        return None

    def ack(self, message: MessageProxy) -> None:
        """Dramatiq would wait for Redis to return, but a job that comes twice does no harm."""
        with _failures:
            self.broker.do_ack(self.queue_name, message.options["redis_message_id"])


class Broker(RedisBroker):
    """Without Dramatiq's middleware: retries and their times are in SQL, where they survive."""

    def __init__(self, runtime: Runtime) -> None:
        client = Redis.from_url(
            redis_url(runtime.settings),
            socket_connect_timeout=2,
            socket_timeout=3,
            retry=Retry(NoBackoff(), 0),
        )
        super().__init__(client=client, middleware=[], namespace=runtime.namespace)  # type: ignore[no-untyped-call]

    @property
    def consumer_class(self) -> Any:
        return _WakingConsumer


class JobPublisher:
    """Sends the jobs of each commit. Those that gather while it is busy go together, each once.

    `wake_directly` is offered the jobs for deliveries first, and says whether it took them.
    """

    def __init__(
        self,
        runtime: Runtime,
        wake_directly: Callable[[Mapping[Job, int]], bool] = lambda jobs: False,
    ) -> None:
        self.broker, self._db, self._wake_directly = Broker(runtime), runtime.db, wake_directly
        self._waiting: SimpleQueue[Mapping[Job, int]] = SimpleQueue()
        self._sent_since_check = 0

    def start(self) -> None:
        """It runs until the process ends."""
        threading.Thread(target=self._run, name="publisher", daemon=True).start()
        self._db.before_commit.append(self._take_deliveries)
        self._db.after_commit.append(lambda tx: self._take(tx.jobs))

    def _take_deliveries(self, tx: Transaction) -> None:
        """These travel during the flush. Leasing is a write, so the worker awaits the commit."""
        early = {job: tx.jobs.pop(job) for job in list(tx.jobs) if job.actor == fanout.ACTOR}
        if early:  # Once the commit has begun, or the worker's waking would delay it.
            asyncio.get_running_loop().call_soon(self._offer, early)

    def _offer(self, jobs: Mapping[Job, int]) -> None:
        if not self._wake_directly(jobs):
            self._take(jobs)

    def _take(self, jobs: Mapping[Job, int]) -> None:
        if jobs:
            self._waiting.put(jobs)

    def _run(self) -> None:
        while True:
            jobs = Counter(self._waiting.get())
            while not self._waiting.empty():
                jobs.update(self._waiting.get())
            with _failures:
                self._send(jobs)
            time.sleep(gathering_seconds(max(jobs.values())))

    def _send(self, jobs: Iterable[Job]) -> None:
        keys = defaultdict(list)
        for job in jobs:
            keys[job.actor].append(job.key)
        for actor, its_keys in keys.items():
            self.broker.enqueue(Message(QUEUE, actor, tuple(its_keys), {}, {}))
            self._sent_since_check += 1
        if self._sent_since_check >= _LONGEST_QUEUE:
            self._sent_since_check = 0
            if self.broker.do_qsize(QUEUE) >= _LONGEST_QUEUE:
                self.broker.flush(QUEUE)
