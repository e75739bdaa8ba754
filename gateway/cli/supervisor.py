"""Starts the parts of `serve` in order, and stops them in the reverse one."""

import asyncio
import gc
import signal
import socket
from collections.abc import Coroutine
from contextlib import AsyncExitStack, aclosing, suppress
from functools import partial
from typing import Any

import click

from gateway.base import valkey
from gateway.base.children import keep_running
from gateway.base.errors import StartupError
from gateway.base.forks import Fork, fork, run_module
from gateway.base.program import COMMAND
from gateway.base.settings import Settings
from gateway.base.tasks import Tasks
from gateway.core.access.admins import ensure_first_admin
from gateway.core.runtime import open_runtime
from gateway.db import damage
from gateway.db.database import Database
from gateway.ops.binding import ALL_FILES, require_files
from gateway.ops.installation import open_database, serving_alone
from gateway.ops.node_ids import new_serve_id, retire_predecessors
from workers.child import work_for_parent
from workers.own_workers import OwnWorkers
from workers.publisher import Publisher


def supervise(settings: Settings) -> Coroutine[Any, Any, None]:
    """Call it before the event loop exists. What it returns runs until SIGTERM or SIGINT."""
    return _supervise(settings, fork(settings.workers, work_for_parent))


async def _supervise(settings: Settings, forks: list[Fork]) -> None:
    async def start_worker() -> Fork:
        return await (forks.pop() if forks else run_module("workers")).start()

    stop, own_workers = asyncio.Event(), OwnWorkers()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        stack.enter_context(serving_alone(settings))
        listener = stack.enter_context(_listen(settings))
        redis, workers = Tasks(), Tasks()
        stack.push_async_callback(redis.stop)
        if settings.redis_url is None:
            valkey.find_binary()
            start = partial(valkey.start_valkey, settings)
            redis.start(keep_running("valkey", start, partial(valkey.keep_pinging, settings)))
        await stack.enter_async_context(damage.checked(settings.sqlite_path))
        db = await stack.enter_async_context(open_database(settings, set_up=True))
        await db.read(require_files, ALL_FILES)
        with suppress(OSError):  # A full disk must not stop the start.
            settings.lock_file.write_text(settings.local_url)
        stack.push_async_callback(workers.stop)
        for _ in range(settings.workers):
            workers.start(keep_running("worker", start_worker, own_workers.listen_to))
        if password := await ensure_first_admin(db):
            click.echo(f"Log in as {settings.admin_email} with the password {password}")
            click.echo(f"It is shown only once; `{COMMAND} admin reset-password` makes another.")
        await _run_api(db, listener, own_workers, stop)


async def _run_api(
    db: Database, listener: socket.socket, own_workers: OwnWorkers, stop: asyncio.Event
) -> None:
    # Imported only now, since workers need none of it.
    from gateway.api.server import serve_http
    from gateway.app import create_app
    from gateway.core.lifecycle.connections import Connections

    settings = db.settings
    async with (
        open_runtime(db, new_serve_id(settings)) as runtime,
        aclosing(Connections(runtime)) as connections,
    ):
        Publisher(runtime, own_workers.tell)
        app = create_app(runtime)
        await retire_predecessors(runtime)
        await connections.start()
        gc.freeze()
        click.echo(f"WhatsApp Gateway is running. Dashboard: {settings.public_url}/")
        stopped = asyncio.create_task(stop.wait())
        stopped.add_done_callback(lambda _: runtime.begin_stopping())
        await serve_http(app, listener, stop)


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise StartupError(
            f"Cannot listen on {settings.host}:{settings.port} ({error.strerror}). "
            "Stop the program that uses that port, or choose another with --port or GATEWAY_PORT. "
            "The address comes from --host or GATEWAY_HOST."
        ) from None
