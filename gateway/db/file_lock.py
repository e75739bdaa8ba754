"""SQLite's write lock, which processes share through a file.

SQLite's own busy handler sleeps for milliseconds; the kernel hands this lock straight on.
"""

import asyncio
import fcntl
from concurrent.futures import Executor
from pathlib import Path

# Longer than `serve` takes to replace a worker that was stopped while it held the lock.
WAIT_SECONDS: float = 15


class LockTimeout(Exception):
    pass


class FileLock:
    """For one caller at a time. A wait in the kernel cannot be cancelled, and may outlast it."""

    def __init__(self, path: Path, thread: Executor) -> None:
        self._file, self._thread = path.open("ab"), thread
        self._abandoned: asyncio.Future[None] | None = None

    async def acquire(self) -> None:
        """Raises LockTimeout: after WAIT_SECONDS, and from then on at once until it is free."""
        if self._abandoned is None:
            try:
                return fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if await self._wait():
                    return None
        raise LockTimeout(f"Another process holds {self._file.name}. It may be stopped.")

    def release(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self._file.close()

    async def _wait(self) -> bool:
        loop = asyncio.get_running_loop()
        waiting = loop.run_in_executor(self._thread, fcntl.flock, self._file, fcntl.LOCK_EX)
        try:
            await asyncio.wait([waiting], timeout=WAIT_SECONDS)
        except asyncio.CancelledError:
            self._abandon(waiting)
            raise
        if not waiting.done():
            self._abandon(waiting)
            return False
        waiting.result()
        return True

    def _abandon(self, waiting: asyncio.Future[None]) -> None:
        def release_late(_: object) -> None:
            self._abandoned = None
            if not self._file.closed:
                self.release()

        self._abandoned = waiting
        waiting.add_done_callback(release_late)
