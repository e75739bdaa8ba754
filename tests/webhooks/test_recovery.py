from collections import Counter

import pytest

from gateway.core.events.log import NewEvent, emit
from gateway.model.events import CATALOGUE
from gateway.webhooks.recovery import advance
from tests.support.gateway import NOWHERE
from tests.support.storage import write_beside
from tests.support.waiting import wait_for


def finished(gateway, recovery):
    path = f"/v1/webhooks/{recovery['webhook_id']}/recoveries/{recovery['id']}"
    return wait_for(lambda: (now := gateway.get(path))["status"] == "done" and now, "the recovery")


def test_it_delivers_what_has_no_success_with_its_retries_anew(gateway, account, new_receiver):
    answers = {"fine": [], "dead": [500, 500, 500], "waiting": [(503, b"", {"Retry-After": 999})]}
    receiver = new_receiver(lambda r: (answers.get(r.json["data"]["body"]) or [200]).pop())
    account.receive("before the webhook")
    webhook = account.webhook(receiver.url, ["message.received"], retry_count=1)
    path = f"{account.path}/webhooks/{webhook['id']}"
    for text in answers:
        account.receive(text)
    wait_for(lambda: [d["status"] for d in account.deliveries()] == ["failed", "dead", "success"])
    gateway.patch(path, {"is_active": False})
    account.receive("while paused")
    gateway.account().receive("another account's")
    gateway.patch(path, {"is_active": True})

    recovery = gateway.post(f"{path}/recover", {"since": "2020-01-01 10:00"})

    assert finished(gateway, recovery)["deliveries_queued"] == 4
    wait_for(lambda: len(account.deliveries(status="success")) == 5, "five successes")
    assert Counter(event["data"]["body"] for event in receiver.events()) == {
        "before the webhook": 1,
        "fine": 1,
        "dead": 4,
        "waiting": 2,
        "while paused": 1,
    }
    again = finished(gateway, gateway.post(f"{path}/recover", {"since": "2020-01-01"}))
    assert again["deliveries_queued"] == 0
    assert gateway.get(f"{path}/recoveries")["data"][0] == again


def test_both_ends_of_the_span_count(gateway, account, receiver):
    for number in range(4):
        account.receive(str(number))
    events = gateway.get("/v1/events", account_id=account.id, events="message.received")["data"]
    path = f"/v1/webhooks/{account.webhook(receiver.url, ['message.received'])['id']}"
    span = {"since": events[1]["timestamp"], "until": events[2]["timestamp"]}
    finished(gateway, gateway.post(f"{path}/recover", span))
    assert [each["event_id"] for each in account.deliveries()] == [events[2]["id"], events[1]["id"]]


@pytest.mark.slow
def test_it_goes_on_after_a_crash(new_gateway, receiver):
    gateway = new_gateway(GATEWAY_WORKERS="0").start("/healthz")
    account = gateway.account()
    call = NewEvent("call.received", account.id, CATALOGUE["call.received"].example)
    write_beside(gateway, lambda tx: emit(tx, [call] * 600))
    path = f"/v1/webhooks/{account.webhook(receiver.url, ['call.*'])['id']}"
    recovery = gateway.post(f"{path}/recover", {"since": "2020-01-01"})
    write_beside(gateway, lambda tx: advance(tx, recovery["id"]))
    [midway] = gateway.get(f"{path}/recoveries")["data"]
    assert (midway["status"], midway["events_checked"]) == ("running", 250)
    assert midway["since"] < midway["reached"] < midway["until"]
    for _ in range(4):
        gateway.post(f"{path}/recover", {"since": "2020-01-01", "until": "2020-01-02"})
    gateway.refused(409, "POST", f"{path}/recover", {"since": "2020-01-01"})

    gateway.kill()
    gateway.env["GATEWAY_WORKERS"] = "2"
    gateway.start()

    assert finished(gateway, recovery)["deliveries_queued"] == 600
    wait_for(lambda: not account.deliveries(status="pending"), "every delivery")
    assert len({event["id"] for event in receiver.events()}) == len(receiver.requests) == 600


@pytest.mark.parametrize(
    ("span", "field"),
    [
        ({}, "since"),
        ({"since": "yesterday"}, "since"),
        ({"since": "2026-02-30"}, "since"),
        ({"since": "9999-12-31T23:59:59-12:00"}, "since"),
        ({"since": "2020-02-01", "until": "2020-01-01"}, "until"),
    ],
)
def test_a_bad_span_is_named(gateway, account, span, field):
    path = f"/v1/webhooks/{account.webhook(NOWHERE)['id']}/recover"
    assert [each["field"] for each in gateway.refused(400, "POST", path, span)["details"]] == [
        field
    ]
