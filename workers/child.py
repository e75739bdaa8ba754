"""A worker as the child of `serve`. On its own, it is started with `wa-gateway worker`."""

from contextlib import suppress
from pathlib import Path

from gateway.ops.startup import run_process
from workers.own_workers import Parent
from workers.process import work


def work_for_parent() -> None:
    with suppress(OSError):  # Its name in `top`, since a fork has its parent's command line.
        Path("/proc/self/comm").write_text("gateway-workers")
    parent = Parent()
    run_process(lambda settings: work(settings, parent))
