"""How `serve` wakes the workers that it started. The sweep would hide a fault, as mere delay."""

import asyncio
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from gateway.base.forks import Fork
from workers import own_workers
from workers.own_workers import OwnWorkers

ONE = ["wh_a", "wh_b"]
CHILD = """
import time
from workers.own_workers import Parent
parent = Parent()
parent.on_delivery = lambda webhook_id: print(webhook_id, flush=True)
parent.ping()
time.sleep(60)
"""


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100, monotonic=lambda: clock.now)
    monkeypatch.setattr(own_workers, "time", clock)
    return clock


def add_worker(workers):
    """Gives the worker, and its end of the socket."""
    ours, theirs = socket.socketpair()
    ours.setblocking(False)
    worker = Fork(0, ours)
    asyncio.run(workers.listen_to(worker, lambda: None))
    return worker, theirs


def test_a_worker_hears_the_ids_and_ends_with_its_parent():
    workers = OwnWorkers()
    worker, theirs = add_worker(workers)
    command = [sys.executable, "-c", CHILD]
    with theirs, subprocess.Popen(command, stdin=theirs, stdout=subprocess.PIPE) as child:
        assert not workers.tell(ONE), "it has not shown a sign of life"
        worker.link.settimeout(30)
        assert worker.link.recv(9) == b"."
        worker.on_heartbeat()
        workers.tell(ONE)
        assert [child.stdout.readline() for _ in ONE] == [b"wh_a\n", b"wh_b\n"]
        worker.link.close()
        assert child.wait(20)


def test_a_worker_that_is_silent_or_gone_is_passed_over(clock):
    workers = OwnWorkers()
    (silent, _its_end), (gone, closed), (healthy, theirs) = (add_worker(workers) for _ in range(3))
    silent.on_heartbeat()
    clock.now += 2
    gone.on_heartbeat()
    closed.close()
    assert not workers.tell(ONE)

    clock.now += 1
    healthy.on_heartbeat()
    assert workers.tell(ONE)
    assert theirs.recv(99) == b"wh_a wh_b\n"
