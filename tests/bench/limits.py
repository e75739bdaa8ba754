"""How the gateway holds up when idle, beside bad receivers, with much stored, and on PostgreSQL."""

import argparse
import asyncio
import sqlite3
import statistics
import tempfile
import time
from contextlib import closing

from gateway.base import clock
from gateway.core.messages import search
from gateway.core.receiving.intake import take_in
from gateway.model.content import Content
from gateway.model.updates import MessageSeen, Party
from tests.bench.faults.relay import Relay
from tests.bench.workload import CHATS, WARM_UP, Load, running_gateway
from tests.support.gateway import NOWHERE
from tests.support.isolation import isolate
from tests.support.processes import cpu_seconds, family, memory_mb
from tests.support.receiver import Receiver
from tests.support.servers import Postgres
from tests.support.storage import on_database
from tests.support.waiting import wait_for

RECEIVED = ["message.received"]
EVENTS, STORED, BACKLOG, HANGING, IDLE_SECONDS = 20_000, 1_000_000, 100_000, 50, 30
STREAMS = 100
DELIVERED = """
INSERT INTO attempts (delivery_id, number, id, started_at, duration_ms, status_code)
  SELECT id, 1, id || '_00000000', created_at, 5, 200 FROM deliveries WHERE status = 'pending';
UPDATE deliveries SET status = 'success', attempts = 1, due_at = NULL, next_attempt_at = NULL;
"""


def memory(gateway):
    return memory_mb(family(gateway.process.pid))


def store(gateway, count):
    """Through the gateway's own intake, without HTTP."""

    def messages(start):
        for number in range(start, start + 1000):
            sender = Party(f"{15550200000 + number % CHATS}@s.whatsapp.net", name="Customer")
            content = Content(type="text", body="Hello, is my order on its way?")
            fields = {"chat": sender, "sender": sender, "sent_at": clock.now(), "content": content}
            yield MessageSeen(wa_message_id=f"wamid.S{number}", **fields)

    async def write(db):
        for start in range(0, count, 1000):
            await db.write_unflushed(take_in, gateway.number.id, list(messages(start)))
        await search.update_index(db)

    on_database(gateway, write)


async def rate(gateway, load):
    async with load.against(gateway.port):
        await load.throughput(WARM_UP)
        return statistics.median([await load.throughput(EVENTS) for _ in range(3)])


async def idle(gateway):
    print(f"Ready after {gateway.seconds_to_ready:.1f} s on a first start", end="")
    gateway.stop()
    print(f", {gateway.start().seconds_to_ready:.1f} s on a later one")
    await asyncio.sleep(5)
    processes = family(gateway.process.pid)
    before = cpu_seconds(processes)
    await asyncio.sleep(IDLE_SECONDS)
    share = (cpu_seconds(processes) - before) / IDLE_SECONDS
    print(f"Idle: {share:.1%} of a core, {memory(gateway):.0f} MB")


async def hanging(gateway):
    load, stuck = Load(), Receiver(lambda request: stuck.closing.wait() and None)
    gateway.number.webhook(load.target, RECEIVED)
    async with load.against(gateway.port):
        await load.throughput(WARM_UP)
        alone = await load.lone_latency(21)
        for _ in range(HANGING):
            gateway.number.webhook(stuck.url, RECEIVED, timeout_seconds=120)
        filling = await load.lone_latency(21)
        await load.throughput(100)
        full = await load.lone_latency(21)
    stuck.close()
    print(
        f"A healthy webhook: {alone:.1f} ms alone; beside {HANGING} that hang on the same events "
        f"{filling:.1f} ms while their queues fill, and {full:.1f} ms once they are full"
    )


async def slow(gateway):
    load = Load(answer_after=0.2)
    webhook = gateway.number.webhook(load.target, RECEIVED)
    async with load.against(gateway.port):
        for limit in (webhook["max_concurrency"], 256):
            gateway.patch(f"/v1/webhooks/{webhook['id']}", {"max_concurrency": limit})
            reached = await load.throughput(40 * limit)
            print(f"A receiver that takes 200 ms, {limit} at once: {reached:.0f} events/s")


async def streams(gateway):
    """Each stream has a token of its own, for an account that has no events."""

    async def cpu_ms(count, work):
        before = cpu_seconds(processes)
        await work(count)
        return (cpu_seconds(processes) - before) * 1000 / count

    async def one_by_one(count):
        for _ in range(count):
            await load.throughput(1)
            await asyncio.sleep(0.03)

    async def measure():
        return await cpu_ms(EVENTS // 4, load.throughput), await cpu_ms(200, one_by_one)

    async def open_stream():
        fields = {"name": "Reader", "scopes": ["events:read"], "account_ids": [other.id]}
        token = gateway.post("/v1/tokens", fields)["token"]
        reader, writer = await asyncio.open_connection("127.0.0.1", gateway.port)
        head = f"Host: x\r\nAuthorization: Bearer {token}\r\n\r\n"
        writer.write(f"GET /v1/events/stream?after=now HTTP/1.1\r\n{head}".encode())
        await reader.readuntil(b": connected")
        return writer

    load, other, processes = Load(), gateway.account(), family(gateway.process.pid)
    gateway.number.webhook(load.target, RECEIVED)
    async with load.against(gateway.port):
        await load.throughput(WARM_UP)
        alone = await measure()
        writers = [await open_stream() for _ in range(STREAMS)]
        beside = await measure()
    for writer in writers:
        writer.close()
    for name, without, cost in zip(("in a burst", "one by one"), alone, beside, strict=True):
        print(
            f"CPU for an event, {name}: {without:.2f} ms, and {cost:.2f} ms "
            f"beside {STREAMS} idle streams: {cost / without:.2f} times"
        )


async def million(gateway):
    load = Load()
    gateway.number.webhook(load.target, RECEIVED)
    empty = await rate(gateway, load)
    gateway.stop()
    await asyncio.to_thread(store, gateway, STORED)
    with closing(sqlite3.connect(gateway.data / "gateway.db")) as database:
        database.executescript(DELIVERED)
    full = await rate(gateway.start(), load)
    print(f"{empty:.0f} events/s empty, {full:.0f} with {STORED:,} stored: {full / empty:.0%}")


async def backlog(gateway):
    """Each delivery fails for real, and then waits for its retry."""
    gateway.stop()
    gateway.env["GATEWAY_RETRY_SCHEDULE"] = "1h"
    gateway.start()
    load = Load()
    for url in (NOWHERE, load.target):
        gateway.number.webhook(url, RECEIVED)
    async with load.against(gateway.port):
        for quarter in range(1, 5):
            await load.throughput(BACKLOG // 4)
            wait_for(lambda: not gateway.number.deliveries(status="pending"), seconds=600)
            print(f"{memory(gateway):.0f} MB with {quarter * BACKLOG // 4:,} retries waiting")


async def sends(gateway):
    account, load = gateway.account(), Load()
    token = gateway.post("/v1/tokens", {"name": "Bot", "scopes": ["messages:send"]})["token"]
    head = f"POST {account.path}/messages HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
    bodies = [f'{{"to":"{15550200000 + number % CHATS}","body":"Hi"}}' for number in range(EVENTS)]
    requests = [f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode() for body in bodies]
    async with load.against(gateway.port):
        began = time.perf_counter()
        await load.post(requests)
        accepted = time.perf_counter() - began
    wait_for(lambda: account.messages(limit=1)[0]["status"] == "read", seconds=600)
    print(
        f"Sends on a sandbox account: {EVENTS / accepted:.0f}/s accepted, "
        f"{EVENTS / (time.perf_counter() - began):.0f}/s sent and read"
    )


async def postgres(gateway):
    """The relay has a cost of its own, so the delay is measured against the relay without it."""

    async def measure(name, url):
        gateway.stop()
        gateway.env["GATEWAY_DATABASE_URL"] = url
        async with load.against(gateway.start().port):
            await load.throughput(WARM_UP)
            busy, lone = await load.throughput(EVENTS // 2), await load.lone_latency()
        print(f"{name}: {busy:.0f} events/s, {lone:.1f} ms alone")

    with tempfile.TemporaryDirectory() as folder:
        server, load = Postgres(folder).start(), Load()
        try:
            gateway.number.webhook(load.target, RECEIVED)
            gateway.stop()
            url = server.new_database()
            gateway.cli("move-database", url).check_returncode()
            for _ in range(3):
                await measure("On PostgreSQL", url)
                for delay in (0, 1):
                    with closing(Relay(url, round_trip_seconds=delay / 1000)) as relay:
                        await measure(f"Through a relay that adds {delay} ms", relay.url)
                        gateway.stop()
        finally:
            gateway.kill()
            server.stop()


def main():
    every = (idle, hanging, slow, streams, sends, backlog, million, postgres)
    cases = {case.__name__: case for case in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=cases, nargs="+")
    chosen = parser.parse_args().only or cases
    isolate()
    for name in chosen:
        with running_gateway() as gateway:
            asyncio.run(cases[name](gateway))


if __name__ == "__main__":
    main()
