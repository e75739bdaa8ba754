"""A worker as the child of `serve`. On its own, it is started with `wa-gateway worker`."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from gateway.base.children import end_with_parent
from gateway.ops.startup import run_process
from workers.process import work


def work_for_parent() -> None:
    with suppress(OSError):  # Its name in `top`, since a fork has its parent's command line.
        Path("/proc/self/comm").write_text("gateway-workers")
    end_with_parent()
    parent = socket.socket(fileno=os.dup(0))

    def tell_parent() -> None:
        with suppress(OSError):
            parent.send(b".", socket.MSG_DONTWAIT)

    run_process(lambda settings: work(settings, tell_parent))
