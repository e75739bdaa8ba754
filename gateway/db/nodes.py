"""Which processes are alive."""

from typing import Literal

from sqlalchemy import Select, delete, func, select

from gateway.base import clock
from gateway.db import steady_time
from gateway.db.tables.system import nodes
from gateway.db.transaction import Transaction

Role = Literal["serve", "worker"]

# The id of `serve` on SQLite, where there can be no other.
ONLY_SERVE = "serve"
HEARTBEAT_SECONDS = 3
DEAD_AFTER = 10 * clock.SECOND


def beat(tx: Transaction, node_id: str, role: Role) -> None:
    steady_time.record(tx)
    tx.upsert(nodes, [{"id": node_id, "role": role, "seen_at": tx.steady}])


def retire(tx: Transaction, node_id: str) -> None:
    """Removes this node, and those that were killed before they could."""
    long_dead = nodes.c.seen_at < tx.steady - clock.HOUR
    tx.execute(delete(nodes).where((nodes.c.id == node_id) | long_dead))


def living(tx: Transaction, role: Role) -> Select[str]:
    return select(nodes.c.id).where(nodes.c.role == role, nodes.c.seen_at > tx.steady - DEAD_AFTER)


def count_living(tx: Transaction, role: Role) -> int:
    return int(tx.scalar(select(func.count()).select_from(living(tx, role).subquery())))
