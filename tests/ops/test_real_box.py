"""Mishaps of the machine: a damaged file, a late disk, a wrong date at boot, few open files."""

import shutil
import sqlite3
import threading
from contextlib import closing

import pytest
from sqlalchemy import update

from gateway.db.tables.messages import chats, outbox
from gateway.db.tables.webhooks import deliveries
from gateway.ops.stuck_queues import restart_stuck_queues
from tests.support.clocks import DAY, WallClock
from tests.support.linked_accounts import link
from tests.support.media_files import encoded
from tests.support.metrics import Scrape
from tests.support.reboot import change_boot_id
from tests.support.storage import on_database, write_beside
from tests.support.waiting import wait_for


def zero_first_page_of(path, table):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (page,) = db.execute(
            "SELECT rootpage FROM sqlite_master WHERE name = ?", [table]
        ).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))


def refusal_to_start(gateway):
    done = gateway.cli("serve")
    assert done.returncode == 1
    return done.stderr


def test_damage_fails_readiness_and_the_next_start(new_gateway):
    gateway = new_gateway(GATEWAY_DATABASE_URL=None).start()
    account = gateway.account()
    account.receive()
    assert gateway.stop() == 0
    zero_first_page_of(gateway.data / "gateway.db", "events")
    gateway.start("/healthz")
    message = {"from": "15550100001", "body": "Hi"}
    error = gateway.refused(503, "POST", f"{account.path}/sandbox/messages", message)
    assert "is damaged" in error["message"]
    ready = gateway.request("GET", "/readyz")
    assert (ready.status_code, ready.json()["checks"]["database"]) == (503, False)
    assert "restore a backup" in ready.json()["message"]
    gateway.stop()
    assert "is damaged" in refusal_to_start(gateway)


@pytest.mark.slow
def test_damage_that_the_start_itself_meets_is_refused_in_plain_words(new_gateway):
    gateway = new_gateway(GATEWAY_DATABASE_URL=None).start()
    assert gateway.stop() == 0
    zero_first_page_of(gateway.data / "gateway.db", "admins")
    refusal = refusal_to_start(gateway)
    assert "Cannot start. The database is damaged" in refusal and "Traceback" not in refusal


def test_a_damaged_copy_of_a_running_gateways_folder_does_not_start(new_gateway):
    running, copy = (new_gateway(GATEWAY_DATABASE_URL=None) for _ in range(2))
    running.start().account().receive()
    shutil.copytree(running.data, copy.data, ignore=shutil.ignore_patterns("*.sock"))
    zero_first_page_of(copy.data / "gateway.db", "idempotency_keys")
    assert "restore a backup" in refusal_to_start(copy)


@pytest.mark.slow
def test_a_disk_that_is_not_mounted_yet_is_waited_for(new_gateway, whatsapp, tmp_path):
    gateway = new_gateway(**whatsapp.environment).start()
    linked = link(gateway, whatsapp)
    gateway.account().receive(None, type="document", media=encoded(b"%PDF", filename="a.pdf"))
    gateway.stop()
    for name in ("media", "accounts"):
        (gateway.data / name).rename(tmp_path / name)
        assert f"{name} is empty" in refusal_to_start(gateway)
        (tmp_path / name).rename(gateway.data / name)

    (folder := gateway.data / "accounts" / linked.id).rename(tmp_path / "credentials")
    folder.mkdir()
    gateway.start()
    assert "Mount its disk" in linked.wait_status("error")["last_error"]
    shutil.copytree(tmp_path / "credentials", folder, dirs_exist_ok=True)
    linked.wait_status("connected")


@pytest.mark.parametrize(("seems", "was", "outcome"), [(100, 0, "read"), (0, 2, "failed")])
@pytest.mark.slow
def test_a_wrong_date_at_boot(new_gateway, tmp_path, seems, was, outcome):
    wall, settings = WallClock(tmp_path), {"GATEWAY_MESSAGE_RETENTION_DAYS": "90"}
    gateway = new_gateway(**wall.environment(), **settings, GATEWAY_DATABASE_URL=None).start()
    account = gateway.account(sends_per_minute=1)
    account.wait_message(account.send("First"), "read")
    queued = account.send("Second")
    gateway.stop()
    write_beside(gateway, change_boot_id)

    wall.step(seems * DAY)
    gateway.start()
    other = gateway.account()
    other.wait_message(other.send("A new one goes at once"), "read")
    assert [each["status"] for each in account.messages()] == ["queued", "read"]
    wall.step((was - seems) * DAY)
    account.wait_message(queued, outcome)
    assert len(account.messages()) == 2


def test_sends_that_are_accepted_during_an_erasure_leave(gateway, account):
    account.receive()
    gateway.post(f"{account.path}/disconnect")
    sends = [account.send(str(number)) for number in range(3)]
    write_beside(gateway, lambda tx: tx.execute(chats.delete().filter_by(account_id=account.id)))
    gateway.post(f"{account.path}/connect")
    for each in sends:
        account.wait_message(each, "read")


def test_a_queue_with_work_and_nothing_due_is_mended(gateway, account, new_receiver):
    answers = [200, (503, b"", {"Retry-After": 3600})]
    receiver = new_receiver(lambda request: answers.pop())
    webhook = account.webhook(receiver.url, ["message.received"], ordered=True)
    account.receive()
    account.wait_delivery("failed")
    gateway.post(f"{account.path}/disconnect")
    queued = account.send()
    stuck = update(deliveries).filter_by(webhook_id=webhook["id"]).values(next_attempt_at=1)
    write_beside(
        gateway,
        lambda tx: tx.execute(update(outbox).values(due_at=None)),
        lambda tx: tx.execute(stuck.values(due_at=None)),
    )
    on_database(gateway, restart_stuck_queues)
    gateway.post(f"{account.path}/connect")
    account.wait_message(queued, "read")
    account.wait_delivery("success")
    assert Scrape(gateway).by("kind", "jobs_overdue_total")["send"] >= 1


@pytest.mark.slow
def test_hanging_webhooks_leave_open_files_for_a_healthy_one(new_gateway, new_receiver, receiver):
    gateway, never = new_gateway(), threading.Event()
    gateway.command[:0] = ["prlimit", "--nofile=256:256"]
    account, hanging = (
        gateway.start().account(),
        new_receiver(lambda request: never.wait(60) and 200),
    )
    for _ in range(8):
        account.webhook(hanging.url, ["message.received"], timeout_seconds=120)
    healthy = account.webhook(receiver.url, ["message.received"], retry_count=0)
    for _ in range(40):
        account.receive()
    wait_for(lambda: len(account.deliveries(webhook_id=healthy["id"], status="success")) == 40)
    wait_for(lambda: Scrape(gateway).by("kind", "problems").get("out_of_files"), "the problem")
    never.set()
