"""A worker process: a Dramatiq worker, the event loop that its actors run on, and the sweep."""

import asyncio
import gc
import secrets
import signal
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import dramatiq

from gateway.base.errors import Unavailable
from gateway.base.settings import Settings
from gateway.base.tasks import Tasks, every
from gateway.core.media.moving import keep_moving
from gateway.core.runtime import Runtime, open_runtime
from gateway.db import nodes
from gateway.ops.binding import MEDIA_FILES, require_files
from gateway.ops.installation import open_database
from workers import actors  # noqa: F401 - importing declares them
from workers.broker import broker
from workers.delivery import deliveries_of
from workers.jobs import Runner
from workers.maintenance import make_all_due
from workers.own_workers import Parent
from workers.publisher import Publisher
from workers.sweep import Sweep

# A database that is away makes a write fail well before this, and a new worker would not help.
_WEDGED_SECONDS = 75
_SPARE_THREADS = 2


class _GrowingWorker(dramatiq.Worker):
    """Has a thread for each running job, so that slow jobs never keep another from starting.

    A fixed pool for the same limits would take 9 MB. It relies on the private `_add_worker`.
    """

    def __init__(self) -> None:
        super().__init__(broker, worker_threads=_SPARE_THREADS, worker_timeout=60_000)

    def make_room(self, running: int) -> None:
        while len(self.workers) < running + _SPARE_THREADS:
            self._add_worker()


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
        AsyncExitStack() as stack,
    ):
        await db.read(require_files, MEDIA_FILES)
        await stack.enter_async_context(working(runtime))
        tasks, heartbeat = Tasks(), _Heartbeat(runtime)
        tasks.start(every(nodes.HEARTBEAT_SECONDS, "heartbeat", heartbeat.beat))
        tasks.start(keep_moving(db))
        if parent:
            wake = deliveries_of(runtime).wake
            parent.on_delivery = lambda webhook_id: loop.call_soon_threadsafe(wake, webhook_id)
            tasks.start(heartbeat.ping_parent(parent))
        gc.freeze()
        await stop.wait()
        await tasks.stop()
        with suppress(Unavailable):
            await db.write_unflushed(nodes.retire, node_id)


@asynccontextmanager
async def working(runtime: Runtime) -> AsyncIterator[None]:
    """Runs the actors. On leaving, what is under way gets a few seconds to finish."""
    publisher, worker, deliveries = Publisher(runtime), _GrowingWorker(), deliveries_of(runtime)
    runner, sweeping = Runner(runtime, publisher.send, worker.make_room), Tasks()
    with suppress(Unavailable):
        await runtime.db.write_unflushed(make_all_due)
    worker.start()
    sweep = Sweep(
        runtime, publisher, runner, lambda: runner.take_active() | deliveries.take_active()
    )
    sweeping.start(sweep.run())
    try:
        yield
    finally:
        await sweeping.stop()
        stopping = asyncio.to_thread(worker.stop, timeout=100)
        await asyncio.gather(stopping, runner.aclose(), deliveries.aclose())
