"""Signals and calls between processes, over Redis. Either may be lost, so watchers also poll."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

import msgspec
import structlog
from msgspec import Struct
from redis.asyncio import Redis
from redis.asyncio.client import PubSub
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from gateway.base.children import Backoff
from gateway.base.occasional import OccasionalLog
from gateway.base.redis_check import try_jobs_and_signals
from gateway.base.tasks import Tasks

log = structlog.get_logger()

REDIS_FAILURES = (RedisError, OSError)
_QUIET_SECONDS = 10
# A node that is handling a call sends a heartbeat this often. Without one, the call counts as lost.
_WORKING_SECONDS, _LOST_SECONDS = 2, 10


class RedisFailures:
    """A context manager that swallows failures of Redis, and logs them at a limited rate."""

    def __init__(self, use: str) -> None:
        # Looked up late, since this may be made before logging is set up.
        self._use, self._log = use, OccasionalLog(lambda *a, **fields: log.warning(*a, **fields))

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if not isinstance(error, Exception):
            return False
        # The client may raise other errors too, and those must not end a background loop.
        traceback = {} if isinstance(error, REDIS_FAILURES) else {"exc_info": error}
        self._log("Redis cannot be used", use=self._use, cause=str(error), **traceback)
        return True


class Unreachable(Exception):
    """The call reached nobody."""


class _Signal(Struct, tag=True, array_like=True):
    origin: str
    topics: set[str]


class _Call(Struct, tag=True, array_like=True):
    origin: str
    id: str
    payload: bytes


class _Reply(Struct, tag=True, array_like=True):
    id: str
    payload: bytes


class _Working(Struct, tag=True, array_like=True):
    id: str


_decoder = msgspec.msgpack.Decoder(_Signal | _Call | _Reply | _Working)


class Watch:
    def __init__(self) -> None:
        self._fired = asyncio.Event()

    def fire(self) -> None:
        self._fired.set()

    async def wait(self, seconds: float | None) -> bool:
        """Whether it fired since the last wait; gives up after `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._fired.wait()
        return self.take()

    def take(self) -> bool:
        """`wait`, without waiting."""
        fired = self._fired.is_set()
        self._fired.clear()
        return fired


class Bus:
    def __init__(self, url: str, namespace: str, node_id: str, *, watched_elsewhere: bool) -> None:
        self.redis: Redis = Redis.from_url(
            url, socket_connect_timeout=2, socket_timeout=2, retry=Retry(NoBackoff(), 0)
        )
        self.answer: Callable[[bytes], Awaitable[bytes]] | None = None
        self.connected = False
        self._namespace, self._node_id = namespace, node_id
        self._watched_elsewhere = watched_elsewhere
        self._watches: defaultdict[str, set[Watch]] = defaultdict(set)
        self._unpublished: set[str] = set()
        self._has_news = Watch()
        self._replies: dict[str, asyncio.Queue[_Reply | _Working]] = {}
        self._failures = RedisFailures("signals")
        self._tasks = Tasks()
        self._tasks.start(self._listen())
        self._tasks.start(self._publish())

    @contextmanager
    def watch(self, *topics: str) -> Iterator[Watch]:
        """Enter before reading the state, so that no change falls between read and wait."""
        watch = Watch()
        for topic in topics:
            self._watches[topic].add(watch)
        try:
            yield watch
        finally:
            for topic in topics:
                self._watches[topic].discard(watch)
                if not self._watches[topic]:
                    del self._watches[topic]

    def signal(self, topics: Collection[str]) -> None:
        self._fire(topics)
        if topics and self._watched_elsewhere:
            self._unpublished.update(topics)
            self._has_news.fire()

    async def call(self, node_id: str, payload: bytes, seconds: float) -> bytes:
        """Asks that node's `answer`. Raises Unreachable, or TimeoutError when it may have run."""
        call = _Call(self._node_id, secrets.token_hex(8), payload)
        news = self._replies[call.id] = asyncio.Queue()
        try:
            if not await self._is_up() or await self._send(node_id, call) == 0:
                raise Unreachable
            async with asyncio.timeout(seconds):
                while True:
                    async with asyncio.timeout(_LOST_SECONDS):
                        if isinstance(heard := await news.get(), _Reply):
                            return heard.payload
        finally:
            del self._replies[call.id]

    async def is_gone(self, node_id: str) -> bool:
        """Whether it is certain that the node does not listen."""
        return await self._send(node_id, _Signal(self._node_id, set())) == 0

    async def is_usable(self) -> bool:
        """Whether Redis does all that signals and jobs need."""
        with self._failures:
            await try_jobs_and_signals(self.redis, self._namespace)
            return self.connected
        return False

    async def aclose(self) -> None:
        await self._tasks.stop()
        await self.redis.aclose()

    async def _is_up(self) -> bool:
        """Checked before a call, because a failed publish may or may not have been sent."""
        with suppress(*REDIS_FAILURES):
            return self.connected and bool(await self.redis.ping())
        return False

    async def _send(self, node_id: str, message: Struct) -> int | None:
        """How many got it; None when that is not known."""
        with self._failures:
            channel = f"{self._namespace}:{node_id}"
            return int(await self.redis.publish(channel, msgspec.msgpack.encode(message)))
        return None

    async def _publish(self) -> None:
        while await self._has_news.wait(None):
            topics, self._unpublished = self._unpublished, set()
            await self._send("all", _Signal(self._node_id, topics))
            await asyncio.sleep(0.05)  # Under load, many commits share one message.

    async def _listen(self) -> None:
        backoff = Backoff(first=0.05, longest=1)
        while True:
            with self._failures:
                async with self.redis.pubsub() as subscription:
                    await subscription.subscribe(
                        f"{self._namespace}:all", f"{self._namespace}:{self._node_id}"
                    )
                    # A refusal comes as the first answer.
                    if not await subscription.get_message(timeout=_QUIET_SECONDS):
                        raise TimeoutError("no answer")
                    self.connected = True
                    backoff.reset()
                    self._fire(list(self._watches))  # Signals may have been missed.
                    await self._receive_until_silent(subscription)
            self.connected = False
            await backoff.wait()

    async def _receive_until_silent(self, subscription: PubSub) -> None:
        """Returns when a ping gets no answer, the only sign of a connection that dropped."""
        pinged = False
        while True:
            if message := await subscription.get_message(timeout=_QUIET_SECONDS):
                if message["type"] == "message":
                    self._receive(message["data"])
            elif pinged:
                return
            else:
                await subscription.ping()
            pinged = not message

    def _receive(self, data: bytes) -> None:
        try:
            message = _decoder.decode(data)
        except (ValueError, RecursionError):
            log.warning("a message on the bus could not be read, and was dropped")
            return
        match message:
            case _Signal() if message.origin != self._node_id:
                self._fire(message.topics)
            case _Call():
                self._tasks.start(self._reply_to(message))
            case _Reply() | _Working() if message.id in self._replies:
                self._replies[message.id].put_nowait(message)

    async def _reply_to(self, call: _Call) -> None:
        if not self.answer:
            return
        telling = asyncio.create_task(self._keep_telling(call))
        try:
            payload = await self.answer(call.payload)
        finally:
            telling.cancel()
        await self._send(call.origin, _Reply(call.id, payload))

    async def _keep_telling(self, call: _Call) -> None:
        while True:
            await asyncio.sleep(_WORKING_SECONDS)
            await self._send(call.origin, _Working(call.id))

    def _fire(self, topics: Iterable[str]) -> None:
        for topic in topics:
            for watch in self._watches.get(topic, ()):
                watch.fire()
