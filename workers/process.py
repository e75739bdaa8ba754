"""A worker process: its kinds of job, a Dramatiq actor for each, and the sweep behind them."""

import asyncio
import gc
import secrets
import signal
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress

import dramatiq

from gateway.base.errors import Unavailable
from gateway.base.settings import Settings
from gateway.base.tasks import Tasks, every
from gateway.core.messages import chat_merges
from gateway.core.runtime import Runtime, open_runtime
from gateway.db import nodes
from gateway.ops.binding import MEDIA_FILES
from gateway.ops.installation import open_database
from gateway.webhooks import catch_up, recovery, removal
from workers.ai import AiReplies, ai_resumes
from workers.alerts import emails
from workers.broker import QUEUE, JobPublisher
from workers.chatwoot import chatwoot_tasks
from workers.delivery import Deliveries
from workers.jobs import SWEEP_SECONDS, JobKind, Sweep, batch_job
from workers.maintenance import maintenance, media_cleanup, search_index
from workers.media import media_downloads
from workers.own_workers import Parent
from workers.transcription import transcriptions

# A database that is away makes a write fail well before this, and a new worker would not help.
_WEDGED_SECONDS = 75
_OTHER_KINDS: tuple[Callable[[Runtime], JobKind], ...] = (
    batch_job(recovery.ACTOR, recovery.due, recovery.advance),
    batch_job(catch_up.ACTOR, catch_up.due, catch_up.advance),
    batch_job(removal.ACTOR, removal.due, removal.remove_some),
    emails,
    AiReplies,
    ai_resumes,
    transcriptions,
    chatwoot_tasks,
    media_downloads,
    media_cleanup,
    search_index,
    batch_job(chat_merges.ACTOR, chat_merges.due, chat_merges.move_some, throttled=True),
    maintenance,
)


class _Heartbeat:
    """Shows that a worker is alive: to everyone in SQL, and to the `serve` that started it."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._seconds_since_write = 0

    async def beat(self) -> None:
        runtime = self._runtime
        try:
            await runtime.db.write_unflushed(nodes.beat, runtime.node_id, "worker")
            await runtime.progress.report()
        finally:
            self._seconds_since_write = 0

    async def ping_parent(self, parent: Parent) -> None:
        """Falls silent, so as to be replaced, when writes neither succeed nor fail."""
        while True:
            if self._seconds_since_write < _WEDGED_SECONDS:
                parent.ping()
            self._seconds_since_write += 1
            await asyncio.sleep(1)


async def work(settings: Settings, parent: Parent | None = None) -> None:
    """Until SIGTERM or SIGINT. It pings `parent` each second, unless it is wedged."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    node_id = f"{socket.gethostname()}-{secrets.token_hex(4)}"
    async with (
        open_database(settings, needs=MEDIA_FILES) as db,
        open_runtime(db, node_id) as runtime,
    ):
        publisher = JobPublisher(runtime)
        publisher.start()
        deliveries = Deliveries(runtime)
        kinds = [deliveries, *(make(runtime) for make in _OTHER_KINDS)]
        consumer = _start_actors(publisher.broker, kinds)
        tasks = Tasks()
        tasks.start(every(SWEEP_SECONDS, "sweep", Sweep(runtime, kinds).run))
        heartbeat = _Heartbeat(runtime)
        tasks.start(every(nodes.HEARTBEAT_SECONDS, "heartbeat", heartbeat.beat))
        if parent:
            parent.on_deliveries = lambda ids: loop.call_soon_threadsafe(
                _wake_each, deliveries, ids
            )
            tasks.start(heartbeat.ping_parent(parent))
        gc.freeze()
        await stop.wait()
        await tasks.stop()
        await asyncio.gather(
            asyncio.to_thread(consumer.stop, 200), *(kind.aclose() for kind in kinds)
        )
        with suppress(Unavailable):
            await db.write_unflushed(nodes.retire, node_id)


def _wake_each(kind: JobKind, keys: Iterable[str]) -> None:
    for key in keys:
        kind.wake(key)


def _start_actors(broker: dramatiq.Broker, kinds: list[JobKind]) -> dramatiq.Worker:
    """An actor hands its keys to the event loop and returns, so one thread serves them all."""
    loop = asyncio.get_running_loop()

    def declare(kind: JobKind) -> None:
        @dramatiq.actor(broker=broker, actor_name=kind.actor, queue_name=QUEUE)
        def hand_over(*keys: str) -> None:
            loop.call_soon_threadsafe(_wake_each, kind, keys)

    for kind in kinds:
        declare(kind)
    broker.delay_queues.clear()  # Nothing is delayed in Redis, so no thread need watch for it.
    consumer = dramatiq.Worker(broker, worker_threads=1, worker_timeout=1000)
    consumer.start()
    return consumer
