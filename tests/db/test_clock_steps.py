"""A running gateway whose wall clock is set ahead and back."""

from datetime import datetime

import pytest

from tests.support.clocks import HOUR, YEAR, WallClock
from tests.support.metrics import Scrape
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow

STEPS = (30, -30, -HOUR, 2 * HOUR, 3 * YEAR, -3 * YEAR)


@pytest.fixture
def wall(tmp_path):
    return WallClock(tmp_path)


def seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp()


def received(api):
    return api.get("/v1/events", events="message.received")["data"]


def test_retries_rate_limited_sends_and_recoveries_go_on_through_every_step(
    new_gateway, wall, receiver
):
    gateway = new_gateway(GATEWAY_RETRY_SCHEDULE="300ms", **wall.environment()).start()
    account = gateway.account(sends_per_minute=300)
    account.wait_status("connected")
    webhook = account.webhook(receiver.url, ["message.received"])
    path = f"/v1/webhooks/{webhook['id']}"

    def arrivals(body):
        return sum(event["data"]["body"] == body for event in receiver.events())

    def fail_once_and_step(request):
        if (body := request.json["data"]["body"]).startswith("retried") and arrivals(body) == 1:
            wall.step(int(body.split()[1]))
            return 500
        return 200

    receiver.reply = fail_once_and_step
    for step in STEPS:
        since = wall.iso()
        sends = [account.send() for _ in range(2)]
        account.receive(f"retried {step}")
        wait_for(lambda step=step: arrivals(f"retried {step}") == 2, f"the retry after {step} s")
        account.wait_message(sends[-1], "read")
        assert gateway.request("GET", "/readyz").status_code == 200

        wait_for(lambda: not account.deliveries(status="failed"))
        gateway.patch(path, {"is_active": False})
        account.receive(f"missed {step}")
        assert seconds(received(gateway)[-1]["timestamp"]) == pytest.approx(wall.time(), abs=15)
        gateway.patch(path, {"is_active": True})
        gateway.post(f"{path}/recover", {"since": since})
        wait_for(lambda step=step: arrivals(f"missed {step}"), f"the recovery after {step} s")
        wall.set_right()

    bodies = [event["data"]["body"] for event in received(gateway)]
    assert bodies == [f"{kind} {step}" for step in STEPS for kind in ("retried", "missed")]
    assert len(receiver.requests) == 3 * len(STEPS)
    sums = [line for line in Scrape(gateway).text.splitlines() if "latency_seconds_sum" in line]
    assert 0 < float(sums[0].split()[-1]) < HOUR


def test_a_restart_years_ahead_loses_nothing(new_gateway, wall, receiver):
    env = {"GATEWAY_RETRY_SCHEDULE": "1h", "GATEWAY_MESSAGE_RETENTION_DAYS": "1"}
    gateway = new_gateway(**env, **wall.environment()).start()
    account, receiver.reply = gateway.account(), lambda _: 500
    account.receive("kept")
    account.webhook(receiver.url, ["message.received"])
    account.receive("waits")
    account.wait_delivery("failed")
    gateway.post(f"{account.path}/disconnect")
    queued = account.send()
    gateway.kill()

    wall.step(3 * YEAR)
    gateway.token = None
    gateway.start()
    due = seconds(account.wait_delivery("failed")["next_attempt_at"])
    assert due - wall.time() == pytest.approx(HOUR, rel=0.15)
    gateway.post(f"{account.path}/connect")
    account.wait_message(queued, "read")
    assert [event["data"]["body"] for event in received(gateway)] == ["kept", "waits"]
    assert len(account.messages()) == 3
    assert len(receiver.requests) == 1
