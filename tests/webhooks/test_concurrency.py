import asyncio
from types import SimpleNamespace

from gateway.base.tasks import Tasks
from workers.webhook_queue import WebhookQueue


def test_the_limit_holds_and_can_be_raised_while_every_attempt_hangs(
    gateway, account, new_receiver
):
    hanging = new_receiver(lambda request: hanging.closing.wait() and None)
    webhook = account.webhook(
        hanging.url, ["message.received"], timeout_seconds=120, max_concurrency=2
    )
    for number in range(45):
        account.receive(str(number))
    assert len(hanging.wait(2)) == 2

    changed = gateway.patch(f"/v1/webhooks/{webhook['id']}", {"max_concurrency": 40})

    assert changed["max_concurrency"] == 40
    assert len(hanging.wait(40)) == 40


def test_a_lowered_limit_holds_as_soon_as_enough_attempts_have_ended():
    at_once, running = [], set()

    def leased(numbers, limit):
        target = SimpleNamespace(webhook=SimpleNamespace(max_concurrency=limit))
        return [SimpleNamespace(lease=number, target=target) for number in numbers]

    async def deliver(delivery):
        running.add(delivery.lease)
        at_once.append(len(running))
        await asyncio.sleep(0)
        running.remove(delivery.lease)

    async def run():
        tasks = Tasks()
        queue = WebhookQueue(deliver, tasks)
        queue.add(leased(range(4), 4))
        queue.add(leased(range(4, 10), 2))
        await tasks.wait(5)

    asyncio.run(run())
    assert (max(at_once[:4]), max(at_once[4:])) == (4, 2)
