"""What every part of a running `serve` or `worker` process shares."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass, field

from gateway import topics
from gateway.accounts.switchboard import Switchboard
from gateway.bus import Bus
from gateway.db.batcher import Batcher
from gateway.db.database import Database
from gateway.db.facts import INSTALLATION_ID, read_fact
from gateway.db.nodes import ONLY_SERVE
from gateway.intake import Intake
from gateway.jobs.progress import Progress
from gateway.messages.accepting import Answer, Order, accept_orders
from gateway.outbound.client import Outbound
from gateway.settings import Settings
from gateway.valkey import redis_url


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    node_id: str
    # Starts every Redis key and channel, so that installations can share a Redis.
    namespace: str
    db: Database
    bus: Bus
    outbound: Outbound
    intake: Intake
    switchboard: Switchboard
    sends: Batcher[Order, Answer]
    progress: Progress
    # Requests that stay open end when this is set. They watch `topics.STOPPING` to learn of it.
    stopping: asyncio.Event = field(default_factory=asyncio.Event)

    def begin_stopping(self) -> None:
        self.stopping.set()
        self.bus.signal([topics.STOPPING])


@asynccontextmanager
async def open_runtime(db: Database, node_id: str) -> AsyncIterator[Runtime]:
    namespace = f"wa-gateway:{await db.read(read_fact, INSTALLATION_ID)}"
    # Only `serve` processes watch for signals.
    bus = Bus(redis_url(db.settings), namespace, node_id, watched_elsewhere=node_id != ONLY_SERVE)
    async with aclosing(bus), aclosing(Outbound()) as outbound:
        db.after_commit.append(lambda tx: bus.signal(tx.topics))
        yield Runtime(
            db.settings,
            node_id,
            namespace,
            db,
            bus,
            outbound,
            Intake(db),
            Switchboard(db, bus),
            Batcher(db, accept_orders),
            Progress(db, node_id),
        )
