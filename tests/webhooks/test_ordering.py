"""`ordered: true` on a running server."""

import random
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.gateway import CONTACT
from tests.support.processes import kill
from tests.support.waiting import wait_for

RECEIVED = ["message.received"]
LID, OTHER = "100000000000001@lid", "15550100002"
CHATS, EACH = 8, 25


def texts(receiver):
    return [event["data"]["body"] for event in receiver.events()]


def stuck_on(new_receiver, *stuck):
    """Refuses each of these texts once, for an hour."""
    left = set(stuck)

    def reply(request):
        if (text := request.json["data"]["body"]) not in left:
            return 200
        left.remove(text)
        return 503, b"", {"Retry-After": 3600}

    return new_receiver(reply)


def retry_oldest(account):
    account.api.post(f"/v1/webhook-deliveries/{account.deliveries()[-1]['id']}/retry")


@pytest.mark.slow
def test_order_holds_with_a_flaky_receiver_three_workers_and_restarts(new_gateway, new_receiver):
    lock, tries, arrived, faults = threading.Lock(), Counter(), defaultdict(list), []
    open_now = Counter()

    def reply(request):
        data = request.json["data"]
        chat, number = data["chat_id"], int(data["body"])
        with lock:
            tries[chat, number] += 1
            chance = random.Random(f"{chat} {number} {tries[chat, number]}")
            # The next one is right, and so is the last again: its answer may have been lost.
            if open_now[chat] or number not in (len(arrived[chat]), len(arrived[chat]) - 1):
                faults.append((chat, number, len(arrived[chat])))
            open_now[chat] += 1
        time.sleep(chance.random() * 0.02)
        answer = chance.choice([200, 200, 200, 500, 429, None])
        with lock:
            open_now[chat] -= 1
            if answer == 200 and number == len(arrived[chat]):
                arrived[chat].append(number)
        return answer

    def wait_share(share):
        wanted = CHATS * EACH * share
        wait_for(lambda: faults or sum(map(len, [*arrived.values()])) >= wanted, seconds=90)

    def write(numbers):
        def to_chat(chat):
            for number in numbers:
                account.receive(str(number), f"1555010010{chat}")

        with ThreadPoolExecutor(CHATS) as pool:
            list(pool.map(to_chat, range(CHATS)))

    gateway = new_gateway(GATEWAY_WORKERS="3", GATEWAY_RETRY_SCHEDULE="20ms").start()
    account = gateway.account()
    account.webhook(new_receiver(reply).url, RECEIVED, ordered=True, retry_count=30)
    write(range(15))
    wait_share(0.2)
    gateway.stop()
    gateway.start()
    write(range(15, EACH))
    kill(*gateway.children("workers")[:2])
    wait_share(1)

    assert faults == []
    assert list(arrived.values()) == [list(range(EACH))] * CHATS
    assert max(tries.values()) > 2


def test_a_failing_chat_holds_back_no_other_and_keeps_its_line_under_a_new_id(
    account, new_receiver
):
    receiver = stuck_on(new_receiver, "hidden 1")
    account.webhook(receiver.url, RECEIVED, ordered=True)
    account.receive("hidden 1", LID)
    account.receive("hidden 2", LID)
    account.wait_delivery("failed")
    account.receive("known 3", CONTACT, hidden_id=LID)
    account.receive("other", OTHER)
    account.wait_delivery("success")
    assert texts(receiver) == ["hidden 1", "other"]

    retry_oldest(account)
    receiver.wait(5)
    assert texts(receiver)[2:] == ["hidden 1", "hidden 2", "known 3"]


def test_a_dead_delivery_frees_its_chat(account, new_receiver):
    receiver = new_receiver(lambda request: 500 if request.json["data"]["body"] == "1" else 200)
    account.webhook(receiver.url, RECEIVED, ordered=True, retry_count=2)
    account.receive("1")
    account.receive("2")
    account.wait_delivery("success")
    assert texts(receiver) == ["1", "1", "1", "2"]


def test_switching_order_on_and_off_takes_in_what_waits(gateway, account, new_receiver):
    receiver = stuck_on(new_receiver, "1")
    path = f"/v1/webhooks/{account.webhook(receiver.url, RECEIVED)['id']}"
    account.receive("1")
    account.wait_delivery("failed")

    gateway.patch(path, {"ordered": True})
    account.receive("2")
    account.receive("other", OTHER)
    account.wait_delivery("success")
    assert texts(receiver) == ["1", "other"]

    gateway.patch(path, {"ordered": False})
    receiver.wait_event("message.received", body="2")


def test_recovered_events_go_before_newer_ones_that_wait(gateway, account, new_receiver):
    receiver = stuck_on(new_receiver, "3")
    account.receive("1")
    account.receive("2")
    path = f"/v1/webhooks/{account.webhook(receiver.url, RECEIVED, ordered=True)['id']}"
    account.receive("3")
    account.receive("4")
    account.wait_delivery("failed")
    gateway.post(f"{path}/recover", {"since": "2020-01-01"})
    receiver.wait(5)
    assert texts(receiver) == ["3", "1", "2", "3", "4"]
