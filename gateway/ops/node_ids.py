"""The id of a `serve` process: where it runs, and a random part to tell cloned machines apart."""

import hashlib
import secrets
import socket

from sqlalchemy import select

from gateway.base.settings import Settings
from gateway.core.runtime import Runtime
from gateway.db import nodes
from gateway.db.tables.system import nodes as node_table
from gateway.db.transaction import Transaction


def new_serve_id(settings: Settings) -> str:
    if settings.sqlite_path:
        return nodes.ONLY_SERVE
    place = f"{settings.data_dir} {settings.host} {settings.port}".encode()
    return f"{socket.gethostname()}-{hashlib.sha256(place).hexdigest()[:8]}-{secrets.token_hex(4)}"


async def retire_predecessors(runtime: Runtime) -> None:
    """So that a restarted `serve` has its accounts back without waiting to be missed."""
    if runtime.node_id == nodes.ONLY_SERVE:
        return
    ids, place = node_table.c.id, runtime.node_id.rpartition("-")[0]
    same_place = select(ids).where(ids.startswith(place, autoescape=True))
    for node_id in await runtime.db.read(Transaction.scalars, same_place):
        if not runtime.settings.is_shareable or await runtime.bus.is_gone(node_id):
            await runtime.db.write_unflushed(nodes.retire, node_id)
