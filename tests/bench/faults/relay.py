"""A SilentProxy in a process of its own. Beside the traffic, each packet would wait for the GIL."""

import subprocess
import sys
from urllib.parse import urlsplit

from tests.support.gateway import ROOT
from tests.support.silent_proxy import SilentProxy


class Relay:
    def __init__(self, database_url, round_trip_seconds=0):
        target = urlsplit(database_url).port
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(target), str(round_trip_seconds)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            cwd=ROOT,
        )
        self.url = database_url.replace(f":{target}/", f":{int(self._process.stdout.readline())}/")

    def silence(self):
        """As after a fail-over: the open connections pass nothing any more, and new ones work."""
        self._process.stdin.write(b"\n")

    def close(self):
        self._process.communicate()


if __name__ == "__main__":
    with SilentProxy(int(sys.argv[1]), float(sys.argv[2])) as proxy:
        print(proxy.port, flush=True)
        for _ in sys.stdin:
            proxy.silence()
