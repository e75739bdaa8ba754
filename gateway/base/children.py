"""Child processes that end with their parent, however it ends."""

import asyncio
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Protocol, TypeVar

import structlog

log = structlog.get_logger()

_STEADY_SECONDS = 10
# A child sends a heartbeat each second. It may miss this many once running, and while starting.
_LONGEST_SILENCE, _LONGEST_START = 10, 60


class Child(Protocol):
    async def wait(self) -> int: ...
    def terminate(self) -> None: ...
    def kill(self) -> None: ...


class Watchdog:
    """Kills a child that is stopped or wedged. Whoever started it then starts another."""

    def __init__(self, name: str, child: Child) -> None:
        self._name, self._child = name, child
        self._seconds_left = _LONGEST_START
        self._tick()

    def heard(self) -> None:
        self._seconds_left = _LONGEST_SILENCE

    def close(self) -> None:
        self._timer.cancel()

    def _tick(self) -> None:
        """Counts ticks, not time, so that a pause of the whole machine kills no child."""
        self._seconds_left -= 1
        if self._seconds_left >= 0:
            self._timer: asyncio.TimerHandle = asyncio.get_running_loop().call_later(1, self._tick)
            return
        log.error("child does not respond, killing it", child=self._name)
        with suppress(ProcessLookupError):
            self._child.kill()


Kind = TypeVar("Kind", bound=Child)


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
    """The module should end when its input closes. `-P` keeps the current folder off its path."""
    return await spawn(sys.executable, "-P", "-m", module, *arguments, **options)


def end_with_parent(on_line: Callable[[str], None] = lambda line: None) -> None:
    """In a child: when the parent is gone, SIGTERM this process, and exit 3 seconds later.

    Until then, a thread calls `on_line` with each line that the parent writes.
    """

    def watch() -> None:
        with suppress(ConnectionError), open(0, errors="replace", closefd=False) as lines:
            for line in lines:
                on_line(line)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(3)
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


async def keep_running(
    name: str,
    start: Callable[[], Awaitable[Kind]],
    listen: Callable[[Kind, Callable[[], None]], Coroutine[Any, Any, None]],
) -> None:
    """Restarts a child with back-off when it ends or falls silent. When cancelled, stops it.

    `listen` gets the child, and a function to call at each of its heartbeats.
    """
    backoff = Backoff(longest=4)
    while True:
        started = time.monotonic()
        try:
            process = await start()
        except OSError as error:
            log.error("child could not start", child=name, error=str(error))
        else:
            watchdog = Watchdog(name, process)
            listening = asyncio.create_task(listen(process, watchdog.heard))
            try:
                log.warning("child ended, restarting", child=name, code=await process.wait())
            finally:
                watchdog.close()
                listening.cancel()
                await stop(process)
        if time.monotonic() - started > _STEADY_SECONDS:
            backoff.reset()
        await backoff.wait()
