"""The faults. Each one returns when its cause is over, or is left for the gateway to deal with."""

import asyncio
import os
import signal
import socket
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tests.support.clocks import DAY, HOUR
from tests.support.processes import kill
from tests.support.waiting import wait_for

PAST_A_LEASE_SECONDS = 12


class Fault(NamedTuple):
    strike: object
    # About how long it takes, in seconds. It gets a share of the traffic to match.
    length: int
    # Whether 503 is a right answer until the gateway has recovered.
    stops_storage: bool = False


async def find(run, process):
    gateway = run.site.gateway
    if process == "serve":
        return gateway.process.pid
    word = {"worker": "workers", "account": run.site.linked.id, "valkey": "valkey"}[process]
    found = await asyncio.to_thread(wait_for, partial(gateway.children, word), f"a {process}")
    return run.chance.choice(found)


async def kill_child(process, run):
    kill(await find(run, process))


async def kill_serve(run):
    run.site.gateway.process.kill()
    run.site.gateway.process.wait()
    await asyncio.to_thread(run.site.gateway.start)


async def kill_everything(run):
    await asyncio.to_thread(run.site.restart)


async def stop(process, run):
    """The receiver is slow just then, so that a worker is stopped with attempts under way."""
    pid = await find(run, process)
    await hang_receiver(run, 0.3, partial(os.kill, pid, signal.SIGSTOP))
    await asyncio.sleep(PAST_A_LEASE_SECONDS)
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGCONT)


async def freeze(process, run):
    """It is never continued."""
    os.kill(pid := await find(run, process), signal.SIGSTOP)
    run.site.callback(kill_if_stopped, pid)


def kill_if_stopped(pid):
    """A stopped process outlives a `serve` that is killed."""
    with suppress(OSError):
        if "T (stopped)" in Path(f"/proc/{pid}/status").read_text():
            kill(pid)


async def wipe_redis(run):
    with suppress(OSError), socket.socket(socket.AF_UNIX) as redis:
        redis.connect(f"{run.site.disk.data}/valkey.sock")
        redis.sendall(b"FLUSHALL\r\n")


async def fail_receiver(run):
    run.receiver.failing = True
    await asyncio.sleep(run.chance.uniform(0.5, 2))
    run.receiver.failing = False


async def hang_receiver(run, seconds, meanwhile, after=0):
    run.receiver.answering.clear()
    await asyncio.sleep(seconds)
    meanwhile()
    await asyncio.sleep(after)
    run.receiver.answering.set()


async def step_ahead(run):
    """Past the end of the leases of attempts that are under way."""
    await hang_receiver(run, 0.3, partial(run.site.clock.step, 30), after=1.5)


async def step_back(run):
    """While retries wait."""
    await fail_receiver(run)
    run.site.clock.step(-HOUR)


async def step_ahead_and_back(run):
    run.site.clock.step(2 * HOUR)
    await fail_receiver(run)
    run.site.clock.step(-2 * HOUR)


async def boot_with_wrong_date(run):
    """The clock is 100 days ahead until just after the start."""
    site = run.site
    site.gateway.kill()
    await asyncio.to_thread(site.pretend_reboot)
    site.clock.step(100 * DAY)
    await asyncio.to_thread(site.gateway.start, "/healthz")
    await asyncio.sleep(2)
    site.clock.step(-100 * DAY)


async def mount_late(run):
    """The start must be refused, and the next one must find everything."""
    gateway, data = run.site.gateway, run.site.disk.data
    gateway.kill()
    (data / "accounts").rename(data / "unmounted")
    refused = await asyncio.to_thread(gateway.cli, "serve")
    assert "accounts is empty" in refused.stderr, refused.stderr
    (data / "unmounted").rename(data / "accounts")
    await asyncio.to_thread(gateway.start)


async def fill_disk(run):
    for _ in range(10):
        await asyncio.to_thread(run.site.disk.fill)
        await asyncio.sleep(0.15)
    run.site.disk.free()


async def silence_database(run):
    run.site.relay.silence()


CHILDREN = ("worker", "account", "valkey")
FAULTS = {
    "kill-serve": Fault(kill_serve, 3),
    "kill-everything": Fault(kill_everything, 3),
    **{f"kill-{each}": Fault(partial(kill_child, each), 3) for each in CHILDREN},
    **{f"stop-{each}": Fault(partial(stop, each), 10, True) for each in ("serve", *CHILDREN)},
    **{f"freeze-{each}": Fault(partial(freeze, each), 15, True) for each in CHILDREN},
    "wipe-redis": Fault(wipe_redis, 2),
    "receiver-down": Fault(fail_receiver, 3),
    "clock-ahead": Fault(step_ahead, 3),
    "clock-back": Fault(step_back, 3),
    "clock-ahead-and-back": Fault(step_ahead_and_back, 3),
    "wrong-date-at-boot": Fault(boot_with_wrong_date, 5),
    "late-disk": Fault(mount_late, 5),
    "full-disk": Fault(fill_disk, 3, True),
    "silent-database": Fault(silence_database, 5, True),
}
