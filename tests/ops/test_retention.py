"""The server makes the rows; retention then runs beside it, with its clock set forward."""

import time

import pytest

from gateway.base import clock
from gateway.base.ids import id_at
from gateway.db.tables.events import events
from gateway.ops.retention import apply_retention
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded
from tests.support.metrics import Scrape
from tests.support.storage import all_rows, on_database
from tests.support.waiting import wait_for


@pytest.fixture
def after_days(monkeypatch):
    def retain(gateway, days):
        with monkeypatch.context() as patch:
            for name in ("now", "steady"):
                patch.setattr(clock, name, lambda: int(time.time() * 1000) + days * clock.DAY)
            on_database(gateway, apply_retention)
        return {name: len(rows) for name, rows in all_rows(gateway).items()}

    return retain


def counters(gateway):
    return [line for line in Scrape(gateway).text.splitlines() if "_total{" in line]


@pytest.mark.slow
def test_old_logs_go_but_not_what_a_waiting_delivery_needs(
    new_gateway, receiver, new_receiver, after_days, request
):
    gateway, broken = new_gateway(GATEWAY_RETRY_SCHEDULE="1h").start(), new_receiver(lambda _: 500)
    account, deleted, model = gateway.account(), gateway.account(), FakeModel()
    request.addfinalizer(model.close)
    gateway.delete(deleted.path)
    Ai(account, model).account.receive("a question")
    wait_for(lambda: gateway.get("/v1/events", events="ai.reply.sent")["data"])
    gateway.patch(f"{account.path}/ai", {"enabled": False})
    account.wait_message(account.messages()[0], "read")
    keyed = {"headers": {"Idempotency-Key": "1"}}
    sent = gateway.post(f"{account.path}/messages", {"to": CONTACT, "body": "Hi"}, **keyed)
    account.wait_message(sent, "read")
    working = account.webhook(receiver.url, ["message.received", "call.received"])
    account.webhook(broken.url, ["call.received"])
    gateway.post(f"/v1/webhooks/{working['id']}/test", {})
    for number in range(450):
        if number == 225:
            gateway.post(f"{account.path}/sandbox/calls", {"from": CONTACT})
        account.receive()
    wait_for(lambda: len(receiver.requests) == 452 and not account.deliveries(status="pending"))
    waiting, first = account.wait_delivery("failed"), gateway.get("/v1/events")["data"][0]
    counted, before = counters(gateway), after_days(gateway, 29)
    assert before["events"] > 451 and before["deliveries"] == before["attempts"] == 453
    assert before["idempotency_keys"] == before["ai_replies"] == before["seen_updates"] == 1

    left = after_days(gateway, 31)
    assert (left["events"], left["deliveries"], left["attempts"]) == (1, 2, 2)
    assert left["idempotency_keys"] == left["ai_replies"] == left["seen_updates"] == 0
    assert (left["messages"], left["hourly_counters"]) == (
        before["messages"],
        before["hourly_counters"],
    )
    assert deleted.id not in str(all_rows(gateway)["totals"])
    assert after_days(gateway, 91)["hourly_counters"] == 0
    assert counters(gateway) == counted
    assert gateway.get("/v1/events")["data"] == []
    gateway.refused(410, "GET", f"/v1/events?after={first['id']}")

    recovery = gateway.post(f"/v1/webhooks/{working['id']}/recover", {"since": "2020-01-01"})
    path = f"/v1/webhooks/{working['id']}/recoveries/{recovery['id']}"
    assert (
        wait_for(lambda: (now := gateway.get(path))["finished_at"] and now)["events_checked"] == 1
    )
    assert gateway.get(path)["deliveries_queued"] == 0
    broken.reply = lambda request: 200
    gateway.post(f"/v1/webhook-deliveries/{waiting['id']}/retry")
    assert broken.wait(2)[1].body == broken.requests[0].body
    wait_for(lambda: not account.deliveries(status="failed"))
    assert after_days(gateway, 31)["events"] == 0


def test_old_messages_go_when_that_is_set_and_a_repeat_does_not_bring_one_back(
    new_gateway, after_days
):
    gateway = new_gateway(GATEWAY_MESSAGE_RETENTION_DAYS="1").start()
    account = gateway.account()
    repeated = {"from": CONTACT, "body": "perishable", "wa_message_id": "ONCE"}
    gateway.post(f"{account.path}/sandbox/messages", repeated)
    link = account.receive(None, type="document", media=encoded(b"%PDF"))["media"]["url"]
    assert len(account.messages(q="perishable")) == 1
    gateway.post(f"{account.path}/disconnect")
    queued = account.send("still queued")

    after_days(gateway, 2)
    assert [each["body"] for each in account.messages()] == ["still queued"]
    assert "perishable" not in str(all_rows(gateway)["message_search"])
    assert gateway.http.get(link).content == b"%PDF"  # Its event still links to it.
    gateway.post(f"{account.path}/connect")
    account.wait_message(queued, "read")
    gateway.request("POST", f"{account.path}/sandbox/messages", repeated)
    assert [each["body"] for each in account.messages()] == ["still queued"]


def test_it_runs_by_itself_and_stays_behind_a_running_recovery(new_gateway, receiver, after_days):
    gateway = new_gateway(GATEWAY_WORKERS="0").start("/healthz")
    webhook = gateway.account().webhook(receiver.url)
    moments = [clock.now() - days * clock.DAY for days in (50, 40)]
    old = [{"id": id_at("evt", at), "type": "call.received", "body": b"{}"} for at in moments]
    on_database(gateway, lambda db: db.write(lambda tx: tx.insert(events, old)))
    since = clock.iso(clock.now() - 45 * clock.DAY)
    gateway.post(f"/v1/webhooks/{webhook['id']}/recover", {"since": since})

    def kept():
        return [row.id for row in all_rows(gateway)["events"] if row.type == "call.received"]

    after_days(gateway, 0)
    assert kept() == [old[1]["id"]]
    gateway.delete(f"/v1/webhooks/{webhook['id']}")
    worker = gateway.spawn("worker")
    try:
        wait_for(lambda: not kept(), "retention in a worker")
    finally:
        worker.kill()
        worker.wait()
