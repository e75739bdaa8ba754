"""Ports and process trees."""

import itertools
import os
import signal
import socket
import subprocess
from contextlib import suppress

# Below the range that the kernel hands out, and apart for each process that runs tests.
_ports = itertools.cycle(range(start := 10_000 + os.getpid() % 100 * 200, start + 200))


def free_port():
    for port in _ports:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError


def running():
    """Each living process's parent and command line, by its id."""
    listing = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,stat=,args="], text=True)
    rows = (line.split(None, 3) for line in listing.splitlines())
    return {int(row[0]): (int(row[1]), row[-1]) for row in rows if not row[2].startswith("Z")}


def family(pid):
    """The command lines of a process and its descendants, by their ids."""
    processes = running()
    members = [pid] if pid in processes else []
    for member in members:
        members += [child for child, (parent, _) in processes.items() if parent == member]
    return {member: processes[member][1] for member in members}


def kill(*pids):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
