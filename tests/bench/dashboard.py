"""How fast the dashboard's pages answer with a month of deliveries and messages stored."""

import argparse
import itertools
import json
import sqlite3
import statistics
import tempfile
import time
from contextlib import closing

from gateway.base import clock
from gateway.base.ids import first_id_at
from gateway.core.stats import counters
from tests.bench.inbox_rows import CHATS, fill_inbox
from tests.support.gateway import ADMIN, NOWHERE, Gateway
from tests.support.isolation import isolate
from tests.support.processes import cpu_seconds, memory_mb

ACCOUNTS, WEBHOOKS, DAYS, REQUESTS = 5, 10, 29, 30
EVENTS = ("message.received", "message.sent", "message.delivered", "message.read")
BODY = b'{"data":{"body":"Hello"}}'


def outcome(number, is_recent):
    """One in a thousand is dead. Of the latest tenth, one in ten waits for a retry."""
    if is_recent and number % 10 == 3:
        return "failed", 503, clock.now() + clock.DAY
    return ("dead", 503, None) if number % 1000 == 7 else ("success", 200, None)


def deliveries(count, account_ids, webhook_ids):
    start = clock.now() - DAYS * clock.DAY
    for number in range(count):
        at = start + number * DAYS * clock.DAY // count
        status, code, due_at = outcome(number, number > count * 0.9)
        yield {
            "id": first_id_at("dlv", at),
            "webhook_id": webhook_ids[number % WEBHOOKS],
            "event_id": first_id_at("evt", at),
            "event_type": EVENTS[number // WEBHOOKS % len(EVENTS)],
            "account_id": account_ids[number // 40 % ACCOUNTS],
            "body": BODY,
            "status": status,
            "attempts": 1,
            "status_code": code,
            "duration_ms": 20,
            "next_attempt_at": due_at,
            "due_at": due_at,
            "created_at": at,
        }


def hourly_counters(account_ids, webhook_ids):
    """Every label that traffic can give, in every hour: the most that a chart has to read."""
    latencies = [*counters.BUCKETS, clock.DAY]
    amounts = {(counters.EVENTS, each, name): 70 for each in account_ids for name in EVENTS}
    for each in webhook_ids:
        amounts |= {
            (counters.ATTEMPTS, each, status): 50 for status in ("success", "failed", "dead")
        }
        amounts |= counters.histogram(counters.DELIVERY_LATENCY, each, latencies)
        amounts |= counters.histogram(counters.ATTEMPT_DURATION, each, latencies)
    this_hour = clock.now() // clock.HOUR
    for hour in range(this_hour - DAYS * 24, this_hour):
        for (name, subject, label), amount in amounts.items():
            key = {"hour": hour * clock.HOUR, "name": name, "subject": subject, "label": label}
            yield key | {"amount": amount}


def insert(database, table, rows):
    first = next(rows)
    marks = ", ".join(f":{name}" for name in first)
    statement = f"INSERT INTO {table} ({', '.join(first)}) VALUES ({marks})"
    database.executemany(statement, itertools.chain([first], rows))


def milliseconds(gateway, path):
    began = time.perf_counter()
    answer = gateway.http.get(path, follow_redirects=True)
    assert answer.status_code == 200 and "Log out" in answer.text, path
    return (time.perf_counter() - began) * 1000


def measure(gateway, count, messages):
    account_ids = [gateway.account().id for _ in range(ACCOUNTS)]
    new = {"url": NOWHERE, "events": ["message.*"]}
    webhook_ids = [gateway.post("/v1/webhooks", new)["id"] for _ in range(WEBHOOKS)]
    gateway.stop()
    with closing(sqlite3.connect(gateway.data / "gateway.db")) as database, database:
        database.execute("PRAGMA cache_size = -500000")
        insert(database, "deliveries", deliveries(count, account_ids, webhook_ids))
        insert(database, "hourly_counters", hourly_counters(account_ids, webhook_ids))
        middle = fill_inbox(database, json.dumps(account_ids), messages, DAYS)
    serve = [gateway.start().process.pid]

    before, began = memory_mb(serve), time.perf_counter()
    gateway.http.get("/")
    print(f"The first visit after a start: {(time.perf_counter() - began) * 1000:.0f} ms")
    gateway.http.post("/login", data=ADMIN)
    old = gateway.get("/v1/webhook-deliveries", status="dead", limit=200)["data"][-1]
    pages = {
        "Overview, 24 hours": "/",
        "Overview, 7 days": "/?period=7d",
        "Overview, 30 days": "/?period=30d",
        "Failed sends": f"/problems/failed_sends?about={account_ids[0]}",
        "Deliveries": "/deliveries",
        "Deliveries, dead ones": "/deliveries?status=dead",
        "Deliveries, no match": f"/deliveries?status=pending&account_id={account_ids[0]}",
        "Deliveries, an old page": f"/deliveries?cursor={old['id']}",
        "Search by event id": f"/deliveries?q={old['event_id']}",
        "One delivery": f"/deliveries/{old['id']}",
        "Webhooks": "/webhooks",
        "One webhook": f"/webhooks/{webhook_ids[3]}",
        "Inbox, all accounts": "/inbox",
        "Inbox, unread": "/inbox?show=unread",
        "Inbox, the largest chat": f"/inbox/{account_ids[0]}?chat=15550200000&all=1",
        "Inbox, an old message": f"/inbox/{account_ids[0]}?at={middle}&all=1",
        "Inbox, search for a name": "/inbox?q=jose+77",
        "Inbox, a common word": "/inbox?q=invoice",
    }
    print(f"{count:,} deliveries, {messages:,} messages in {CHATS:,} chats; milliseconds")
    print(f"{'':26}{'median':>8}{'slowest':>9}{'CPU':>6}")
    for name, path in pages.items():
        milliseconds(gateway, path)
        used = cpu_seconds(serve)
        times = [milliseconds(gateway, path) for _ in range(REQUESTS)]
        cpu = (cpu_seconds(serve) - used) * 1000 / REQUESTS
        print(f"{name:26}{statistics.median(times):8.0f}{max(times):9.0f}{cpu:6.0f}")
    print(f"serve grew by {memory_mb(serve) - before:.0f} MB, SQLite's cache included")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deliveries", type=int, default=1_000_000)
    parser.add_argument("--messages", type=int, default=1_000_000)
    options = parser.parse_args()
    isolate()
    with tempfile.TemporaryDirectory(prefix="dashboard-") as folder:
        gateway = Gateway(folder)
        try:
            measure(gateway.start(), options.deliveries, options.messages)
        finally:
            gateway.kill()


if __name__ == "__main__":
    main()
