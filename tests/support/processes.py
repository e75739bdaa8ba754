"""Ports and process trees."""

import itertools
import os
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

# Below the range that the kernel hands out, and apart for each process that runs tests.
_ports = itertools.cycle(range(start := 10_000 + os.getpid() % 100 * 200, start + 200))


def free_port():
    for port in _ports:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError


def running():
    """Each living process's parent, and name with command line, by its id."""
    listing = subprocess.check_output(
        ["ps", "-Aww", "-o", "pid=,ppid=,stat=,comm=,args="], text=True
    )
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


def memory_mb(pids):
    """Proportional set size, so that shared pages count once. Linux only."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids)
    return sum(int(rollup.split("Pss:")[1].split()[0]) for rollup in rollups) / 1024


def cpu_seconds(pids):
    """Of all their threads. Linux only."""
    stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")
