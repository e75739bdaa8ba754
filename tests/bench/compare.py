"""The gateway beside a BullMQ pipeline, on the same work, in one run. Needs Linux, node and npm."""

import argparse
import asyncio
import contextlib
import os
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

from tests.bench.workload import APP_SECRET, WARM_UP, Load, running_gateway
from tests.support.processes import cpu_seconds, family, free_port, memory_mb
from tests.support.servers import RedisServer, is_listening
from tests.support.waiting import wait_for


@contextlib.contextmanager
def gateway(target):
    with running_gateway() as server:
        server.number.webhook(target, ["message.received"])
        yield server.port, list(family(server.process.pid))


@contextlib.contextmanager
def bullmq(target):
    home = Path(tempfile.gettempdir(), "bullmq-baseline")
    if not (home / "node_modules/bullmq").exists():
        install = ["npm", "install", "--silent", "--prefix", home, "bullmq@6", "ioredis"]
        subprocess.run(install, check=True)
    script = shutil.copyfile(Path(__file__).with_name("baseline.mjs"), home / "baseline.mjs")
    with contextlib.ExitStack() as stack:
        redis = RedisServer(
            stack.enter_context(tempfile.TemporaryDirectory()), "--appendonly", "yes"
        )
        stack.callback(redis.stop)
        port, pids = free_port(), [redis.process.pid]
        env = {"PORT": str(port), "REDIS_PORT": str(redis.port), "APP_SECRET": APP_SECRET}
        for role in ("api", "worker"):
            node = subprocess.Popen(
                ["node", script, role], env=os.environ | env | {"TARGET": target}
            )
            stack.enter_context(node)
            stack.callback(node.kill)
            pids.append(node.pid)
        wait_for(lambda: is_listening(port), "the baseline")
        yield port, pids


async def measure(system, events):
    load = Load()
    with system(load.target) as (port, pids):
        async with load.against(port):
            await load.throughput(WARM_UP)
            cpu_before = cpu_seconds(pids)
            rate = await load.throughput(events)
            cpu = (cpu_seconds(pids) - cpu_before) / events * 1e6
            lone = await load.lone_latency()
        memory = memory_mb(pids)
    print(
        f"{system.__name__:8} {rate:6.0f} events/s  {lone:6.1f} ms alone  {memory:4.0f} MB  "
        f"{cpu:4.0f} µs of CPU an event",
        flush=True,
    )
    return rate, lone, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["gateway", "bullmq"])
    options = parser.parse_args()
    results = {each: [] for each in (gateway, bullmq) if options.only in (None, each.__name__)}
    for _ in range(options.rounds):
        for system, rounds in results.items():
            rounds.append(asyncio.run(measure(system, options.events)))
    if not options.only:
        ours, theirs = (
            map(statistics.median, zip(*each, strict=True)) for each in results.values()
        )
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        print("gateway/bullmq: throughput {:.2f} latency {:.2f} memory {:.2f}".format(*ratios))


if __name__ == "__main__":
    main()
