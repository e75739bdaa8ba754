"""Children that are copies of this process, and so share the memory of what it has imported.

That saves 20 MB with one worker. It relies on no library starting a thread or an event loop, or
opening a socket, when it is imported: a fork would lose the thread and share the others.
"""

import asyncio
import gc
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress


class Fork:
    """Waits until it is started. Its input is a socket, which closes when this process ends.

    Whatever it writes there is a heartbeat.
    """

    def __init__(self, pid: int, link: socket.socket) -> None:
        self.link, self._pid = link, pid
        self.on_heartbeat: Callable[[], None] = lambda: None
        self._code: int | None = None

    async def start(self) -> "Fork":
        self.link.setblocking(False)
        self.tell("")  # If it was killed meanwhile, `wait` will tell.
        return self

    def tell(self, line: str) -> bool:
        """Never waits. False when the child has ended, or has not read what it was told before."""
        data = f"{line}\n".encode()
        with suppress(OSError):
            return self.link.send(data) == len(data)
        return False

    async def wait(self) -> int:
        """Its exit code."""
        if self._code is None:
            with suppress(ConnectionError):
                while await asyncio.get_running_loop().sock_recv(self.link, 4096):
                    self.on_heartbeat()
            self.link.close()
            _, status = os.waitpid(self._pid, 0)  # noqa: ASYNC222 (it is ending, so this is brief)
            self._code = os.waitstatus_to_exitcode(status)
        return self._code

    def terminate(self) -> None:
        self._signal(signal.SIGTERM)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        if self._code is None:
            os.kill(self._pid, number)


def fork(count: int, main: Callable[[], object]) -> list[Fork]:
    """Call it before any thread, event loop or connection exists. Outside Linux it makes none."""
    forks: list[Fork] = []
    gc.freeze()  # A collection would write to every page, and end the sharing.
    while len(forks) < count and sys.platform == "linux":
        ours, theirs = socket.socketpair()
        if (pid := os.fork()) == 0:
            for link in (ours, *(each.link for each in forks)):
                link.close()
            os._exit(_run_child(theirs, main))
        theirs.close()
        forks.append(Fork(pid, ours))
    return forks


def run_module(module: str) -> Fork:
    """The same kind of child as a new program, for when threads have made forking unsafe."""
    ours, theirs = socket.socketpair()
    with theirs:
        command = [sys.executable, "-P", "-m", module]
        as_input = [(os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)]
        pid = os.posix_spawn(command[0], command, os.environ, file_actions=as_input, setsid=True)
    return Fork(pid, ours)


def _run_child(link: socket.socket, main: Callable[[], object]) -> int:
    try:
        os.setsid()
        os.dup2(link.fileno(), 0)
        if link.recv(1):
            main()
    except SystemExit as stop:
        print(stop, file=sys.stderr)
        return 1
    except BaseException:
        traceback.print_exc()
        return 1
    return 0
