import subprocess
import sys

from tests.support.isolation import require_isolation

BEFORE_THE_FORK = """
import os
from gateway.cli import serve
from gateway.base import forks

def report(count, main):
    kinds = (os.readlink(entry.path) for entry in os.scandir("/proc/self/fd"))
    shared = [kind for kind in kinds if kind.startswith(("socket:", "anon_inode:"))]
    print(len(os.listdir("/proc/self/task")), shared, flush=True)
    os._exit(0)

forks.fork = report
serve.serve([])
"""


def test_no_library_has_a_thread_a_socket_or_an_event_loop_when_serve_forks(new_gateway):
    require_isolation()  # For /proc.
    found = subprocess.check_output(
        [sys.executable, "-c", BEFORE_THE_FORK],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.STDOUT,
        text=True,
        **new_gateway().options(),
    )

    assert found == "1 []\n"
