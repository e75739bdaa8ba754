"""Child processes that end with their parent, however it ends."""

import asyncio
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Protocol

import structlog

log = structlog.get_logger()

_STEADY_SECONDS = 10


class Child(Protocol):
    async def wait(self) -> int: ...
    def terminate(self) -> None: ...
    def kill(self) -> None: ...


class Backoff:
    """Waits that double, in seconds."""

    def __init__(self, first: float = 0.25, longest: float = 30) -> None:
        self._first, self._longest, self._next = first, longest, first

    def reset(self) -> None:
        self._next = self._first

    async def wait(self) -> None:
        seconds, self._next = self._next, min(self._next * 2, self._longest)
        await asyncio.sleep(seconds)


async def spawn(*arguments: str, **options: Any) -> asyncio.subprocess.Process:
    """Starts a program whose standard input is a pipe that closes when this process ends.

    It has its own session, so that Ctrl-C reaches the parent alone, which then drains it.
    """
    return await asyncio.create_subprocess_exec(
        *arguments, stdin=asyncio.subprocess.PIPE, start_new_session=True, **options
    )


async def spawn_module(module: str, *arguments: str, **options: Any) -> asyncio.subprocess.Process:
    """The module should call `end_with_parent`. `-P` keeps the current folder off its path."""
    return await spawn(sys.executable, "-P", "-m", module, *arguments, **options)


def end_with_parent(grace_seconds: float = 3) -> None:
    """In a child: when the parent is gone, SIGTERM this process, and exit after the grace."""

    def watch() -> None:
        while os.read(0, 4096):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(grace_seconds)
        os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()


async def stop(process: Child, grace_seconds: float = 10) -> None:
    """SIGTERM, then SIGKILL after the grace."""
    with suppress(ProcessLookupError, TimeoutError):
        process.terminate()
        await asyncio.wait_for(process.wait(), grace_seconds)
    with suppress(ProcessLookupError):
        process.kill()
    await process.wait()


async def keep_running(name: str, start: Callable[[], Awaitable[Child]]) -> None:
    """Restarts a child with back-off. When cancelled, stops it."""
    backoff = Backoff(longest=4)
    while True:
        started = time.monotonic()
        try:
            process = await start()
        except OSError as error:
            log.error("child could not start", child=name, error=str(error))
        else:
            try:
                log.warning("child ended, restarting", child=name, code=await process.wait())
            finally:
                await stop(process)
        if time.monotonic() - started > _STEADY_SECONDS:
            backoff.reset()
        await backoff.wait()
