"""Backups of a server at work, brought back on another one."""

import itertools
import sqlite3
import subprocess
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from gateway.connectors.linked.spool import Spool
from gateway.model.content import Content
from gateway.model.updates import MessageSeen, Party
from tests.support.gateway import Account
from tests.support.linked_accounts import link
from tests.support.media_files import encoded
from tests.support.metrics import Scrape
from tests.support.waiting import wait_for

PASSPHRASE = {"GATEWAY_BACKUP_PASSPHRASE": "a long sentence, déjà vu"}
KEY = "a key that is only in the environment"


def succeeded(done):
    assert done.returncode == 0, done.stderr
    return done


def undo_triggers(gateway, account):
    with closing(sqlite3.connect(gateway.data / "accounts" / account.id / "store.db")) as store:
        return store.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall()


def test_everything_comes_back_and_a_linked_account_needs_no_scan(
    new_gateway, whatsapp, new_receiver, tmp_path
):
    old = new_gateway(**whatsapp.environment, GATEWAY_SECRET_KEY=KEY, GATEWAY_RETRY_SCHEDULE="1h")
    linked, sandbox, contact = link(old.start(), whatsapp), old.account(), whatsapp.phone()
    receiver = new_receiver(lambda request: 500)
    linked.webhook(receiver.url, ["message.received"], headers={"Authorization": "Bearer 1"})
    contact.send(linked.phone, "before the backup")
    waiting = linked.wait_delivery("failed")
    chats = (contact.number, whatsapp.group("Team", linked.phone, contact).jid)

    def sends_are_read(account):
        for chat in chats:
            account.wait_message(account.send("Hello", to=chat), "sent")
            assert contact.receive().text == "Hello"

    sends_are_read(linked)
    assert undo_triggers(old, linked)
    file = sandbox.receive(None, type="document", media=encoded(b"%PDF", filename="a.pdf"))
    unstored = MessageSeen(
        wa_message_id="SPOOLED",
        chat=Party(f"{contact.number}@s.whatsapp.net"),
        sender=None,
        sent_at=1,
        content=Content(type="text", body="only in the spool"),
    )
    Spool(old.data / "accounts" / linked.id).keep(1, [unstored])

    done = succeeded(old.cli("backup", tmp_path, **PASSPHRASE))
    (backup,) = tmp_path.iterdir()
    assert backup.stat().st_mode & 0o777 == 0o600
    assert "Copying the database" in done.stderr and "Writing the backup" in done.stderr
    assert not tarfile.is_tarfile(backup) and not (old.data / "backup.tmp").exists()
    assert Scrape(old).one("last_backup_timestamp_seconds") > 0
    sends_are_read(linked)
    whatsapp.phone().send(linked.phone, "after the backup, and so lost")
    receiver.wait(2)
    old.kill()

    new = new_gateway(**whatsapp.environment)
    assert "Accounts: 2" in succeeded(new.cli("restore", backup, **PASSPHRASE)).stdout
    assert (new.data / "secret.key").read_text().strip() == KEY
    assert not any(path.stat().st_mode & 0o077 for path in (new.data, *new.data.rglob("*")))
    assert not undo_triggers(new, linked)
    new.token, receiver.reply = old.token, lambda request: 200
    again = Account(new.start(), linked.id)
    again.wait_status("connected")
    sends_are_read(again)
    contact.send(linked.phone, "after the restore")
    receiver.wait_event("message.received", body="after the restore")
    receiver.wait_event("message.received", body="only in the spool")

    new.post(f"/v1/webhook-deliveries/{waiting['id']}/retry")
    retried = wait_for(lambda: [r for r in receiver.requests if r.json == waiting["payload"]][1:])
    assert retried[0].headers["Authorization"] == "Bearer 1"
    assert [each["body"] for each in again.messages(q="backup")] == ["before the backup"]
    assert new.http.get(file["media"]["url"].removeprefix(old.url)).content == b"%PDF"


@pytest.mark.parametrize("source", ["sqlite", "postgres"])
@pytest.mark.slow
def test_a_backup_under_load_is_one_moment_and_fits_the_other_database(
    source, new_gateway, postgres, receiver
):
    urls = [None, postgres.new_database()][:: 1 if source == "sqlite" else -1]
    old, new = (new_gateway(GATEWAY_DATABASE_URL=url) for url in urls)
    account, finished = old.start().account(), threading.Event()
    account.webhook(receiver.url, ["message.received"])

    def keep_writing():
        for number in itertools.takewhile(lambda _: not finished.is_set(), range(20_000)):
            account.receive(f"number {number}")

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(keep_writing)
        receiver.wait(5)
        options = {"capture_output": True, "check": True, "timeout": 60}
        try:
            piped = subprocess.run([*old.command, "backup", "-"], **options, **old.options())
        finally:
            finished.set()
        writing.result()
    old.kill()
    subprocess.run([*new.command, "restore", "-"], input=piped.stdout, **options, **new.options())

    again = Account(new.start(), account.id)
    count = int(again.messages(q="number", limit=1)[0]["body"].split()[1]) + 1
    assert count >= 5
    events = Scrape(new).one("events_total", event="message.received")
    assert events == count == len(everything(new, f"{account.path}/messages"))
    assert len(everything(new, "/v1/webhook-deliveries")) == count
    again.receive("a new row gets a new number")


def everything(gateway, path):
    page = gateway.get(path, limit=200)
    rows = page["data"]
    while page["next_cursor"]:
        page = gateway.get(path, limit=200, cursor=page["next_cursor"])
        rows += page["data"]
    return rows
