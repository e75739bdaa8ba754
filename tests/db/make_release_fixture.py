"""Saves a small installation of this release, for test_migrations.py to open ever after.

    python -m tests.db.make_release_fixture

Run it once for each release that has a new migration, and never edit an earlier release's files.
Every row is made through the API, and the key is one that protects nothing.
"""

import json
import sqlite3
import tempfile
import threading
from contextlib import closing
from pathlib import Path

from gateway import __version__
from tests.support import meta_payloads as meta
from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.fake_graph import FakeGraph
from tests.support.fake_model import Ai, FakeModel
from tests.support.fake_whisper import FakeWhisper, speak
from tests.support.forms import submit
from tests.support.gateway import ADMIN, CONTACT, Gateway
from tests.support.isolation import isolate
from tests.support.media_files import encoded
from tests.support.meta_accounts import MetaAccount
from tests.support.receiver import Receiver
from tests.support.storage import all_rows
from tests.support.waiting import wait_for

RELEASES = Path(__file__).with_name("releases")
# So that nothing in it expires, however many years later it is opened.
SETTINGS = {
    "GATEWAY_SECRET_KEY": "a throw-away key for a test fixture",
    "GATEWAY_RETENTION_DAYS": "36500",
    "GATEWAY_SEND_EXPIRY": "36500d",
    "PUBLIC_API_URL": "http://127.0.0.1:9",
}
_WHILE_IT_IS_MADE = {
    "GATEWAY_RETRY_SCHEDULE": "1h",
    "GATEWAY_SMTP_URL": "smtp://127.0.0.1:9",
    "GATEWAY_ALERT_AFTER": "0s",
}
# By a fault, or for a moment.
_RARELY_FILLED = {"limited_calls", "set_aside", "stalls"}


def use_the_sandbox(gateway, receiver, model):
    """Leaves a delivery waiting and a send queued. Returns what the test needs to know."""
    account = gateway.account(name="Bakery")
    webhook = account.webhook(receiver.url, ["message.received"], headers={"X-Key": "bread"})
    account.webhook(receiver.url, ["whatsapp.message.received"], ordered=True)
    ai = Ai(account, model)
    account.receive("Olá, is the café open?", hidden_id="100000000000001@lid", from_name="Customer")
    wait_for(lambda: ai.replies(status="sent") and account.messages()[0]["status"] == "read")
    ai.change(enabled=False)
    gateway.post(f"/v1/webhooks/{webhook['id']}/recover", {"since": "2020-01-01"})
    wait_for(
        lambda: gateway.get(f"/v1/webhooks/{webhook['id']}/recoveries")["data"][0]["finished_at"]
    )
    gateway.post(f"{account.path}/sandbox/calls", {"from": CONTACT})
    receiver.reply = lambda request: 503
    file = account.receive("The menu", type="document", media=encoded(b"Rye", filename="menu.txt"))
    wait_for(lambda: len(account.deliveries(status="failed")) == 2)
    gateway.post(f"{account.path}/disconnect")
    order, key = {"to": CONTACT, "body": "Still queued"}, {"Idempotency-Key": "order-1"}
    queued = gateway.post(f"{account.path}/messages", order, headers=key)
    token = gateway.post("/v1/tokens", {"name": "Bot", "scopes": ["messages:send"]})
    waiting = account.deliveries(status="failed", webhook_id=webhook["id"])[0]
    paths = [account.path + part for part in ("", "/messages", "/messages?q=cafe", "/chats", "/ai")]
    paths += [f"{account.path}/ai/replies", f"/v1/events?account_id={account.id}", "/v1/admins"]
    paths += ["/v1/webhooks", f"/v1/webhook-deliveries/{waiting['id']}"]
    return {
        "account_id": account.id,
        "token": token["token"],
        "webhook": {"id": webhook["id"], "secret": webhook["secret"], "waiting": waiting["id"]},
        "send": {"order": order, "headers": key, "message_id": queued["message_id"]},
        "message_with_file": file["message_id"],
        "answers": {path: gateway.get(path) for path in paths},
    }


def fill_the_other_tables(gateway, graph):
    submit(gateway.http, submit(gateway.http, gateway.http.get("/"), **ADMIN), "/logout")
    gateway.refused(401, "POST", "/v1/auth/login", ADMIN | {"password": "a wrong one"})
    gateway.post(f"{gateway.account().path}/sandbox/connection", {"status": "error"})
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    cloud.hear("a_new_field", unknown=True)
    # A receipt that overtakes the answer to a send.
    graph.answer = lambda request: threading.Event().wait()
    cloud.send()
    wait_for(lambda: any(row.started_at for row in all_rows(gateway)["outbox"]))
    cloud.hear(statuses=[meta.status("wamid.early", "sent")])


def use_chatwoot_and_transcription(gateway, chatwoot, whisper):
    """Leaves a recording that failed, and one that waits, as does its copy for Chatwoot."""
    account = gateway.account(name="Support")
    chatwoot.link(account)
    whisper.use_for(account)
    whisper.script = [(400, b"Unreadable")]
    speak(account, 0.02)
    wait_for(lambda: account.messages()[0].get("transcript_error"))
    wait_for(lambda: chatwoot.messages and not gateway.get(f"{account.path}/chatwoot")["backlog"])
    chatwoot.reply = lambda request: 503
    whisper.open.clear()
    speak(account, 0.02)


def empty_tables(gateway):
    return sorted({name for name, rows in all_rows(gateway).items() if not rows} - _RARELY_FILLED)


def dump(path):
    """Python's own `iterdump` cannot give a full-text index in a form that loads."""
    with closing(sqlite3.connect(path)) as db:
        own = "sql IS NOT NULL AND name NOT LIKE 'sqlite%' AND (type, tbl_name) NOT IN "
        own += "(SELECT 'table', name FROM pragma_table_list WHERE type = 'shadow')"
        objects = db.execute(f"SELECT type, name, sql FROM sqlite_master WHERE {own}").fetchall()
        yield from (f"{sql};" for _, _, sql in objects)
        for _, table, sql in (each for each in objects if each[0] == "table"):
            names = [f'"{row[1]}"' for row in db.execute(f"PRAGMA table_info({table})")]
            names += ["rowid"] if "VIRTUAL" in sql else []
            values = " || ', ' || ".join(f"quote({name})" for name in names)
            rows = ",\n".join(f"({row})" for (row,) in db.execute(f"SELECT {values} FROM {table}"))
            if rows:
                yield f"INSERT INTO {table} ({', '.join(names)}) VALUES\n{rows};"


def main():
    isolate()
    with (
        tempfile.TemporaryDirectory() as folder,
        FakeGraph() as graph,
        closing(Receiver()) as receiver,
        closing(FakeModel()) as model,
        closing(FakeChatwoot()) as chatwoot,
        closing(FakeWhisper()) as whisper,
    ):
        gateway = Gateway(folder, GATEWAY_GRAPH_URL=graph.url, **SETTINGS, **_WHILE_IT_IS_MADE)
        try:
            expected = use_the_sandbox(gateway.start(), receiver, model)
            use_chatwoot_and_transcription(gateway, chatwoot, whisper)
            fill_the_other_tables(gateway, graph)
            try:
                wait_for(lambda: not empty_tables(gateway), seconds=10)
            except AssertionError:
                empty = ", ".join(empty_tables(gateway))
                raise SystemExit(f"Teach this script to fill: {empty}") from None
        finally:
            gateway.kill()
        files = gateway.data.glob("media/*/*")
        expected["files"] = {
            str(path.relative_to(gateway.data)): path.read_bytes().decode("latin-1")
            for path in files
        }
        RELEASES.mkdir(exist_ok=True)
        statements = "\n".join(dump(gateway.data / "gateway.db"))
        (RELEASES / f"{__version__}.sql").write_text(statements + "\n")
        (RELEASES / f"{__version__}.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
