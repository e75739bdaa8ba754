"""Adds an offset to this process's wall clock. See tests/support/clocks.py."""

import mmap
import os
import runpy
import time
from pathlib import Path


def shift_wall_clock(path):
    with Path(path).open("rb") as file:
        offset = memoryview(mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
    real = time.time_ns
    time.time_ns = lambda: real() + offset[0]
    time.time = lambda: (real() + offset[0]) / 1e9


if "WALL_CLOCK_OFFSET_FILE" in os.environ:
    shift_wall_clock(os.environ["WALL_CLOCK_OFFSET_FILE"])

# Python loads only the first file of this name.
for folder in filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
    other = Path(folder, "sitecustomize.py")
    if other.exists() and not other.samefile(__file__):
        runpy.run_path(str(other))
        break
