"""Steps the wall clock of every Python process of a gateway, from outside, as NTP would.

    wall = WallClock(tmp_path)
    gateway = Gateway(tmp_path, **wall.environment(whatsapp.environment)).start()
    wall.step(-3600)

`time.time` and `time.time_ns` move. The monotonic clock, `datetime.now`, files' times and programs
in other languages do not.
"""

import mmap
import os
import time
from datetime import UTC, datetime
from pathlib import Path

HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400
_SITE = Path(__file__).with_name("clock_site")


class WallClock:
    def __init__(self, folder):
        self._path = Path(folder) / "wall-clock-offset"
        self._path.write_bytes(bytes(8))
        with self._path.open("r+b") as file:
            self._nanoseconds = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")

    def environment(self, others=None):
        """`others` with this clock added. A `sitecustomize` on their PYTHONPATH still runs."""
        others = others or {}
        path = os.pathsep.join(filter(None, (str(_SITE), others.get("PYTHONPATH"))))
        return others | {"PYTHONPATH": path, "WALL_CLOCK_OFFSET_FILE": str(self._path)}

    def step(self, seconds):
        """Ahead, or back if negative. Every process sees it at once."""
        self._nanoseconds[0] += round(seconds * 1e9)

    def set_right(self):
        self._nanoseconds[0] = 0

    def time(self):
        """What the gateway's clock shows, in Unix seconds."""
        return time.time() + self._nanoseconds[0] / 1e9

    def iso(self, seconds_from_now=0):
        moment = datetime.fromtimestamp(self.time() + seconds_from_now, UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
