"""What was accepted arrives, whatever is killed or wiped."""

import threading

import pytest
from redis import Redis

from tests.support.processes import family, kill, running
from tests.support.waiting import wait_for

EVENTS = 50


def kill_workers(gateway):
    kill(*gateway.children("workers"))


def kill_valkey(gateway):
    kill(*gateway.children("valkey"))


def wipe_redis(gateway):
    with Redis(unix_socket_path=str(gateway.data / "valkey.sock")) as redis:
        redis.flushall()
        redis.script_flush()


def kill_serve_alone(gateway):
    members = family(gateway.process.pid)
    gateway.process.kill()
    gateway.process.wait()
    wait_for(lambda: not members.keys() & running().keys(), "the children to end")
    gateway.start()


def kill_everything(gateway):
    gateway.kill()
    gateway.start()


PARTIAL_FAULTS = (kill_workers, kill_valkey, wipe_redis, kill_serve_alone)


@pytest.mark.parametrize(
    "fault",
    [kill_everything, *(pytest.param(each, marks=pytest.mark.slow) for each in PARTIAL_FAULTS)],
)
def test_every_accepted_event_arrives(new_gateway, new_receiver, fault):
    gateway = new_gateway(GATEWAY_RETRY_SCHEDULE="2s").start()
    recovered, delivered = threading.Event(), set()

    def reply(request):
        """Until the fault, half hang under way and half wait for a retry."""
        number = int(request.json["data"]["body"])
        if recovered.is_set():
            delivered.add(number)
            return 200
        if number % 2:
            recovered.wait()
        return 503

    receiver, account = new_receiver(reply), gateway.account()
    account.webhook(receiver.url, ["message.received"], retry_count=30, timeout_seconds=60)
    for number in range(EVENTS):
        account.receive(str(number), wa_message_id=f"WA{number}")
    receiver.wait(EVENTS // 2)

    fault(gateway)
    recovered.set()
    account.receive("0", wa_message_id="WA0")
    account.receive(str(EVENTS))

    wait_for(lambda: delivered == set(range(EVENTS + 1)), "every event")
    wait_for(lambda: len(account.deliveries(status="success", limit=200)) == EVENTS + 1)
    assert len({event["id"] for event in receiver.events()}) == EVENTS + 1
    wait_for(lambda: gateway.request("GET", "/readyz").is_success, "readiness")
