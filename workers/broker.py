"""Dramatiq's Redis broker, with a consumer that is on time and that outlasts Redis."""

import heapq
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import dramatiq
from dramatiq import Message, MessageProxy
from dramatiq.brokers.redis import RedisBroker, _RedisConsumer
from redis import ConnectionPool
from redis.backoff import NoBackoff
from redis.retry import Retry

from gateway.base.bus import RedisFailures

QUEUE = "default"
_BLOCK_SECONDS, _ANSWER_SECONDS = 1, 3


class _BlockingConsumer(_RedisConsumer):
    """Blocks until a message comes or a delayed one is due. Dramatiq's own polls, and is late.

    It relies on that private class's `message_cache`, on the broker's `do_fetch` and `do_ack`, and
    on the queue being a Redis list named `namespace:queue`.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)  # type: ignore[no-untyped-call]
        self._connection = self.broker.client.connection_pool.make_connection()
        self._asked_at: float | None = None
        # Of the delayed messages that the worker holds, in Unix seconds.
        self._etas: list[float] = []

    def __next__(self) -> MessageProxy | None:
        with self.broker.noting_failures():
            if not self.message_cache and self._wait_for_messages():
                self.message_cache = self.broker.do_fetch(self.queue_name, self.prefetch)
            if not (data := self.message_cache and self.message_cache.pop(0)):
                return None
            message = Message.decode(data)
            if eta := message.options.get("eta"):
                heapq.heappush(self._etas, eta / 1000)
            return MessageProxy(message)
        self._connection.disconnect()
        self._asked_at = None
        time.sleep(0.25)
        return None

    def ack(self, message: MessageProxy) -> None:
        """Dramatiq would wait for Redis to return, but a job that comes twice does no harm."""
        with self.broker.noting_failures():
            self.broker.do_ack(self.queue_name, message.options["redis_message_id"])

    def requeue(self, messages: Any) -> None:
        with self.broker.noting_failures():
            super().requeue(messages)  # type: ignore[no-untyped-call]

    def _wait_for_messages(self) -> bool:
        """The wait is timed here, since Redis ends a blocked command up to half a second late."""
        if self._asked_at is None:
            # Moves an entry from the list's end to its start: a way to wait without taking.
            key = f"{self.broker.namespace}:{self.queue_name}"
            self._connection.send_command("BRPOPLPUSH", key, key, _BLOCK_SECONDS)
            self._asked_at = time.monotonic()
        until_due = self._etas[0] - time.time() if self._etas else _ANSWER_SECONDS
        if self._connection.can_read(min(max(until_due, 0), _ANSWER_SECONDS)):
            self._asked_at = None
            return self._connection.read_response() is not None
        if time.monotonic() - self._asked_at > _ANSWER_SECONDS:
            raise TimeoutError("no answer")
        while self._etas and self._etas[0] <= time.time():
            heapq.heappop(self._etas)
        return False


class Broker(RedisBroker):
    """It has no middleware: `workers/jobs.py` retries, by the times that are in SQL."""

    def __init__(self) -> None:
        super().__init__(middleware=[])  # type: ignore[no-untyped-call]
        self._failures, self._failed_at = RedisFailures("jobs"), float("-inf")

    def connect(self, url: str, namespace: str) -> None:
        # A forked worker must not share its parent's id.
        self.namespace, self.broker_id = namespace, str(uuid4())
        self.client.connection_pool = ConnectionPool.from_url(
            url,
            socket_connect_timeout=2,
            socket_timeout=_ANSWER_SECONDS,
            retry=Retry(NoBackoff(), 0),
        )

    @property
    def consumer_class(self) -> Any:
        return _BlockingConsumer

    @property
    def is_down(self) -> bool:
        """While Redis stays away, a worker's consumers fail more often than this."""
        return time.monotonic() - self._failed_at < _ANSWER_SECONDS + 1

    def enqueue(self, message: Message[Any], *, delay: int | None = None) -> Message[Any]:
        """A message that Redis does not take is lost. The sweep finds its work."""
        with self.noting_failures():
            return super().enqueue(message, delay=delay)
        return message

    @contextmanager
    def noting_failures(self) -> Iterator[None]:
        """An error in the block is logged now and then, and goes no further."""
        with self._failures:
            try:
                yield
            except Exception:
                self._failed_at = time.monotonic()
                raise


broker = Broker()
dramatiq.set_broker(broker)
