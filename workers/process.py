"""A worker process: its kinds of job, a Dramatiq actor for each, and the sweep behind them."""

import asyncio
import gc
import secrets
import signal
import socket
from collections.abc import Callable
from contextlib import suppress

import dramatiq

from gateway.base.errors import Unavailable
from gateway.base.settings import Settings
from gateway.base.tasks import Tasks, every
from gateway.core.runtime import Runtime, open_runtime
from gateway.db import nodes
from gateway.ops.binding import MEDIA_FILES
from gateway.ops.installation import open_database
from workers.ai import AiReplies, ai_resumes
from workers.alerts import emails
from workers.batch_jobs import catching_up, moving_messages, recoveries, removals
from workers.broker import QUEUE, JobPublisher
from workers.delivery import Deliveries
from workers.heartbeat import Heartbeat
from workers.jobs import SWEEP_SECONDS, JobKind
from workers.maintenance import upkeep
from workers.media import downloading, media_cleanup
from workers.search import indexing
from workers.sweep import Sweep

_KINDS: tuple[Callable[[Runtime], JobKind], ...] = (
    Deliveries,
    recoveries,
    catching_up,
    removals,
    emails,
    AiReplies,
    ai_resumes,
    downloading,
    media_cleanup,
    indexing,
    moving_messages,
    upkeep,
)


async def work(settings: Settings, tell_parent: Callable[[], None] = lambda: None) -> None:
    """Until SIGTERM or SIGINT. It calls `tell_parent` each second, unless it is wedged."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    node_id = f"{socket.gethostname()}-{secrets.token_hex(4)}"
    async with (
        open_database(settings, needs=MEDIA_FILES) as db,
        open_runtime(db, node_id) as runtime,
    ):
        publisher = JobPublisher(runtime)
        publisher.start()
        kinds = [make(runtime) for make in _KINDS]
        consumer = _start_actors(publisher.broker, kinds)
        tasks = Tasks()
        tasks.start(every(SWEEP_SECONDS, "sweep", Sweep(runtime, kinds).run))
        heartbeat = Heartbeat(runtime)
        tasks.start(every(nodes.HEARTBEAT_SECONDS, "heartbeat", heartbeat.beat))
        tasks.start(heartbeat.keep_telling(tell_parent))
        gc.freeze()
        await stop.wait()
        await tasks.stop()
        await asyncio.gather(
            asyncio.to_thread(consumer.stop, 200), *(kind.aclose() for kind in kinds)
        )
        with suppress(Unavailable):
            await db.write_unflushed(nodes.retire, node_id)


def _start_actors(broker: dramatiq.Broker, kinds: list[JobKind]) -> dramatiq.Worker:
    """An actor hands its keys to the event loop and returns, so one thread serves them all."""
    loop = asyncio.get_running_loop()

    def declare(kind: JobKind) -> None:
        def wake_each(keys: tuple[str, ...]) -> None:
            for key in keys:
                kind.wake(key)

        @dramatiq.actor(broker=broker, actor_name=kind.actor, queue_name=QUEUE)
        def hand_over(*keys: str) -> None:
            loop.call_soon_threadsafe(wake_each, keys)

    for kind in kinds:
        declare(kind)
    broker.delay_queues.clear()  # Nothing is delayed in Redis, so no thread need watch for it.
    consumer = dramatiq.Worker(broker, worker_threads=1, worker_timeout=1000)
    consumer.start()
    return consumer
