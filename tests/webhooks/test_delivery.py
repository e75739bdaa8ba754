import hashlib
import hmac
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
import standardwebhooks

from tests.support.waiting import wait_for

RECEIVED = ["message.received"]
ISO_MILLIS = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"


def seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp()


def test_a_delivery_is_signed_in_both_ways(account, receiver):
    secret = account.webhook(receiver.url, RECEIVED)["secret"]
    account.receive("Olá 👋🏽 مرحبا")
    [request] = receiver.wait()

    headers = request.headers
    assert request.json["data"]["body"] == "Olá 👋🏽 مرحبا"
    assert headers["Content-Type"] == "application/json"
    assert headers["User-Agent"] == "WhatsAppGateway-Webhook/1.0"
    assert headers["X-Webhook-Event"] == "message.received"
    assert headers["webhook-id"] == request.json["id"]
    assert re.fullmatch(ISO_MILLIS, headers["X-Webhook-Timestamp"])
    assert re.fullmatch(ISO_MILLIS, request.json["timestamp"])
    digest = hmac.new(secret.encode(), request.body, hashlib.sha256).hexdigest()
    assert headers["X-Webhook-Signature"] == f"sha256={digest}"
    verifier = standardwebhooks.Webhook(secret)
    assert verifier.verify(request.body, dict(headers)) == request.json
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        verifier.verify(request.body.replace(b"Ol", b"Al"), dict(headers))


@pytest.mark.parametrize("retry_count", [0, 2, 7])
def test_retries_have_one_body_and_an_id_each(account, new_receiver, retry_count):
    receiver = new_receiver(lambda request: (500, b"out of order"))
    account.webhook(receiver.url, RECEIVED, retry_count=retry_count)
    account.receive()

    delivery = account.wait_delivery("dead")
    ids = [request.headers["X-Webhook-Delivery-Id"] for request in receiver.requests]
    assert len(set(ids)) == len(ids) == delivery["attempts"] == retry_count + 1
    assert len({request.body for request in receiver.requests}) == 1
    assert [attempt["id"] for attempt in delivery["attempt_log"]] == ids
    assert delivery["attempt_log"][0]["response_body"] == "out of order"
    assert (delivery["status_code"], delivery["next_attempt_at"]) == (500, None)
    assert delivery["payload"] == receiver.requests[0].json
    assert account.api.get(f"/v1/webhook-deliveries/{ids[-1]}")["id"] == delivery["id"]


def test_a_retry_can_succeed(account, new_receiver):
    receiver = new_receiver(lambda request: 503 if len(receiver.requests) < 3 else 204)
    account.webhook(receiver.url, RECEIVED)
    account.receive()

    delivery = account.wait_delivery("success")
    assert [attempt["status_code"] for attempt in delivery["attempt_log"]] == [503, 503, 204]
    assert (delivery["last_error"], delivery["next_attempt_at"]) == (None, None)
    assert delivery["delivered_at"]


def test_the_default_waits(new_gateway, new_receiver):
    gateway = new_gateway(GATEWAY_RETRY_SCHEDULE=None).start()
    account = gateway.account()
    account.webhook(new_receiver(lambda request: 500).url, RECEIVED, retry_count=7)
    account.receive()
    path = f"/v1/webhook-deliveries/{account.wait_delivery('failed')['id']}"

    for number, wait in enumerate([5, 25, 120, 600, 3000, 3000], 1):
        wait_for(lambda number=number: gateway.get(path)["attempts"] >= number)
        delivery = gateway.get(path)
        last = delivery["attempt_log"][-1]
        ended = seconds(last["started_at"]) + last["duration_ms"] / 1000
        assert wait - 0.001 <= seconds(delivery["next_attempt_at"]) - ended <= wait * 1.1
        gateway.post(f"{path}/retry")


@pytest.mark.parametrize(("asked", "waited"), [("120", 120), ("999999", 3600)])
def test_retry_after_is_honoured_up_to_an_hour(account, new_receiver, asked, waited):
    receiver = new_receiver(lambda request: (429, b"", {"Retry-After": asked}))
    account.webhook(receiver.url, RECEIVED)
    account.receive()

    delivery = account.wait_delivery("failed")
    [attempt] = delivery["attempt_log"]
    ended = seconds(attempt["started_at"]) + attempt["duration_ms"] / 1000
    assert seconds(delivery["next_attempt_at"]) - ended == pytest.approx(waited, abs=0.01)


def test_patterns_choose_events_and_overlap_once(gateway, account, receiver):
    everything = account.webhook(receiver.url, ["*", "message.*", "message.received"])
    family = account.webhook(receiver.url, ["message.*"])
    account.webhook(receiver.url, ["group.*"])
    account.receive()
    gateway.account().receive("for another account")

    made = sorted((each["webhook_id"], each["event_type"]) for each in account.deliveries())
    assert made == [
        (everything["id"], "chat.created"),
        (everything["id"], "message.received"),
        (family["id"], "message.received"),
    ]
    assert len(gateway.get("/v1/webhook-deliveries", webhook_id=family["id"])["data"]) == 1


def test_the_same_message_at_once_is_one_event(account, receiver):
    account.webhook(receiver.url, RECEIVED)
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda _: account.receive(wa_message_id="SAME"), range(32)))

    assert len({answer["message_id"] for answer in answers}) == 1
    assert len(account.messages()) == len(account.deliveries()) == 1


def test_a_hanging_receiver_holds_back_no_other(account, receiver, new_receiver):
    hanging = new_receiver(lambda request: hanging.closing.wait() and None)
    stuck = account.webhook(hanging.url, RECEIVED, timeout_seconds=120)
    account.webhook(receiver.url, RECEIVED)
    for number in range(80):
        account.receive(str(number))

    receiver.wait(80)
    assert len(hanging.wait(32)) == 32
    assert {each["attempts"] for each in account.deliveries(webhook_id=stuck["id"])} == {0}
