"""Times the upkeep of a large SQLite database, such as a backup, while messages come in."""

import argparse
import sqlite3
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from gateway.base import clock
from tests.support.gateway import NOWHERE, Gateway
from tests.support.isolation import isolate
from tests.support.waiting import wait_for

ERASED = "15550190000"
# Every tenth delivery waits for a retry. One event in a thousand is in the erased person's chat.
FILL = """
CREATE TEMP TABLE numbers AS
  WITH RECURSIVE counted(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n + 1 < {rows})
  SELECT printf('%012x%014x', {start} + n, n) AS id, {start} + n AS at,
         printf('%d@s.whatsapp.net', {erased} + n % 1000) AS chat,
         iif(n % 10 = 9, {start} + 100 * 86400000, NULL) AS due FROM counted;
INSERT INTO events (id, account_id, type, chat_id, body)
  SELECT 'evt_' || id, '{account}', 'message.received', chat, CAST(json_object('id', 'evt_' || id,
    'data', json_object('chat_id', chat, 'body', hex(randomblob(50)) || hex(zeroblob(200))))
    AS blob) FROM numbers;
INSERT INTO deliveries (id, webhook_id, event_id, event_type, account_id, status, attempts,
                        next_attempt_at, due_at, created_at)
  SELECT 'dlv_' || id, '{webhook}', 'evt_' || id, 'message.received', '{account}',
         iif(due, 'failed', 'success'), 1, due, due, at FROM numbers;
INSERT INTO attempts (delivery_id, number, id, started_at, duration_ms, status_code)
  SELECT 'dlv_' || id, 1, 'dlv_' || id || '_1', at, 5, iif(due, 500, 200) FROM numbers;
"""
MESSAGES = """
INSERT INTO messages (id, account_id, wa_message_id, chat_id, direction, type, body, status,
                      created_at)
  WITH RECURSIVE counted(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n + 1 < {rows})
  SELECT printf('msg_%012x%014x', {start} + n, n), '{account}', hex(randomblob(10)),
         printf('%d@s.whatsapp.net', 15550200000 + n % 1000), 'inbound', 'text',
         'Order ' || n || ' is ready', 'delivered', {start} + n FROM counted;
INSERT INTO message_search (rowid, words) SELECT position, lower(body) FROM messages;
"""


def fill(gateway, rows, messages):
    """Straight into SQL, since the log must be days old."""
    account = gateway.start().account()
    webhook = account.webhook(NOWHERE, ["call.received"])
    large = gateway.account()
    gateway.stop()
    start = clock.now() - 20 * clock.DAY
    names = {"account": account.id, "webhook": webhook["id"], "erased": ERASED}
    with closing(sqlite3.connect(gateway.data / "gateway.db")) as db:
        db.executescript(FILL.format(rows=rows, start=start, **names))
        db.executescript(MESSAGES.format(rows=messages, start=start, account=large.id))
    gateway.start()
    return account, large


def delete(gateway, account):
    gateway.delete(account.path)
    with closing(sqlite3.connect(gateway.data / "gateway.db")) as db:
        left = "SELECT 1 FROM accounts WHERE id = ?"
        wait_for(lambda: not db.execute(left, [account.id]).fetchall(), seconds=1800)


def measure(name, account, work):
    """Times `work`, and the incoming messages that are accepted meanwhile, 20 a second."""
    waits, began = [], time.monotonic()
    with ThreadPoolExecutor() as pool:
        working = pool.submit(lambda: (work(), time.monotonic() - began))
        while not working.done():
            asked = time.monotonic()
            account.receive()
            waits.append((time.monotonic() - asked) * 1000)
            time.sleep(0.05)
    intake = f"median {statistics.median(waits):.0f} ms, longest {max(waits):.0f} ms"
    print(f"{name:<10} {working.result()[1]:7.2f} s   intake: {intake}", flush=True)


def retain(gateway):
    with gateway.spawn("worker", GATEWAY_RETENTION_DAYS="10") as worker:
        try:
            wait_for(lambda: "old rows removed" in gateway.log.read_text(), seconds=1800)
        finally:
            worker.terminate()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="events, and deliveries")
    parser.add_argument("--messages", type=int, default=300_000, help="of the deleted account")
    options = parser.parse_args()
    isolate()
    with tempfile.TemporaryDirectory() as folder:
        gateway, backup = Gateway(folder, GATEWAY_BACKUP_PASSPHRASE="benchmark"), Path(folder, "b")

        def run(*command, **env):
            assert gateway.spawn(*command, **env).wait() == 0, gateway.log.read_text()

        def scrape():
            gateway.request("GET", "/metrics").raise_for_status()

        try:
            account, large = fill(gateway, options.rows, options.messages)
            print(f"The database has {(gateway.data / 'gateway.db').stat().st_size >> 20} MB.")
            scrape()
            measure("at rest", account, lambda: time.sleep(3))
            measure("metrics", account, scrape)
            measure("deletion", account, lambda: delete(gateway, large))
            measure("backup", account, lambda: run("backup", backup))
            print(f"The backup has {backup.stat().st_size >> 20} MB.")
            measure("restore", account, lambda: run("restore", backup, GATEWAY_DATA_DIR="restored"))
            measure("erasure", account, lambda: run("erase", ERASED, "--yes"))
            measure("retention", account, lambda: retain(gateway))
        finally:
            gateway.kill()


if __name__ == "__main__":
    main()
