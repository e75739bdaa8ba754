"""Carries jobs to the workers through Dramatiq."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from dramatiq import Message, MessageProxy
from dramatiq.brokers.redis import RedisBroker, _RedisConsumer
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from gateway.bus import REDIS_FAILURES, Watch
from gateway.db.transaction import Job, Transaction
from gateway.runtime import Runtime
from gateway.tasks import Tasks, let_more_gather
from gateway.valkey import redis_url

QUEUE = "jobs"
# With no worker running, the queue must not grow without end. The workers' sweep finds the rest.
_LONGEST_QUEUE = 10_000


class _WakingConsumer(_RedisConsumer):
    """Blocks on the queue. Dramatiq's own consumer polls, which would delay every lone event."""

    def __next__(self) -> MessageProxy | None:
        try:
            if not self.message_cache:
                # Moves an entry from the list's end to its start: a way to wait without taking.
                key = f"{self.broker.namespace}:{self.queue_name}"
                if self.broker.client.brpoplpush(key, key, timeout=1) is None:
                    return None
                self.message_cache = self.broker.do_fetch(self.queue_name, self.prefetch)
            if not self.message_cache:
                return None
        except REDIS_FAILURES:
            time.sleep(0.25)  # Redis is restarting, and the sweep keeps work moving meanwhile.
            return None
        data = self.message_cache.pop(0)
        return data and MessageProxy(Message.decode(data))

    def ack(self, message: MessageProxy) -> None:
        """Dramatiq would wait for Redis to return, but a job that comes twice does no harm."""
        with suppress(*REDIS_FAILURES):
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


class Dispatcher:
    """Sends the jobs of each commit. Those that gather while it is busy go together, each once."""

    def __init__(self, runtime: Runtime) -> None:
        self.broker = Broker(runtime)
        self._waiting: Counter[Job] = Counter()
        self._sent_since_check = 0
        self._has_jobs = Watch()
        self._tasks = Tasks()
        self._tasks.start(self._run())
        runtime.db.after_commit.append(self._take)

    async def aclose(self) -> None:
        await self._tasks.stop()

    def _take(self, tx: Transaction) -> None:
        if tx.jobs:
            self._waiting.update(tx.jobs)
            self._has_jobs.fire()

    async def _run(self) -> None:
        while await self._has_jobs.wait(None):
            jobs, self._waiting = self._waiting, Counter()
            with suppress(*REDIS_FAILURES):
                await asyncio.to_thread(self._send, jobs)
            await let_more_gather(max(jobs.values(), default=0))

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
