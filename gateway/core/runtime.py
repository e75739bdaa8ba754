"""What every part of a running `serve` or `worker` process shares."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass, field
from typing import TypeVar, cast

from gateway.base import topics
from gateway.base.bus import Bus
from gateway.base.outbound.client import Outbound
from gateway.base.settings import Settings
from gateway.base.valkey import redis_url
from gateway.core.accounts.dispatcher import Dispatcher
from gateway.core.jobs.progress import Progress
from gateway.db.database import Database
from gateway.db.facts import INSTALLATION_ID, read_fact
from gateway.db.nodes import ONLY_SERVE

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Runtime:
    settings: Settings
    node_id: str
    # Starts every Redis key and channel, so that installations can share a Redis.
    namespace: str
    db: Database
    bus: Bus
    outbound: Outbound
    dispatcher: Dispatcher
    progress: Progress
    # Requests that stay open end when this is set. They watch `topics.STOPPING` to learn of it.
    stopping: asyncio.Event = field(default_factory=asyncio.Event)
    _shared: dict[object, object] = field(default_factory=dict)

    def shared(self, make: Callable[[Database], T]) -> T:
        """This process's one instance of something from a layer above, such as a write batcher."""
        if make not in self._shared:
            self._shared[make] = make(self.db)
        return cast("T", self._shared[make])

    def begin_stopping(self) -> None:
        self.stopping.set()
        self.bus.signal([topics.STOPPING])


@asynccontextmanager
async def open_runtime(db: Database, node_id: str) -> AsyncIterator[Runtime]:
    namespace = f"wa-gateway:{await db.read(read_fact, INSTALLATION_ID)}"
    # Only `serve` processes watch for signals.
    bus = Bus(redis_url(db.settings), namespace, node_id, watched_elsewhere=node_id != ONLY_SERVE)
    async with aclosing(bus), aclosing(Outbound(proxy=db.settings.outbound_proxy)) as outbound:
        db.after_commit.append(lambda tx: bus.signal(tx.topics))
        yield Runtime(
            db.settings,
            node_id,
            namespace,
            db,
            bus,
            outbound,
            Dispatcher(db, bus),
            Progress(db, node_id),
        )
