"""What the workers rely on in Dramatiq. The sweep would hide a fault here, as mere delay."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from dramatiq import Message
from redis import Redis

from gateway.base import clock
from gateway.db.transaction import Job
from tests.support.fake_model import Ai, FakeModel
from tests.support.metrics import Scrape
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from workers import publisher
from workers.broker import QUEUE, Broker

DELAYED = f"{QUEUE}.DQ"


@pytest.fixture
def redis(tmp_path):
    server = RedisServer(tmp_path)
    yield server
    server.stop()


@pytest.fixture
def broker(redis, monkeypatch):
    monkeypatch.setattr(publisher, "broker", broker := Broker())
    broker.connect(redis.url, "test")
    return broker


def new_publisher(redis, *arguments):
    db, settings = SimpleNamespace(before_commit=[], after_commit=[]), SimpleNamespace()
    settings.redis_url = redis.url
    runtime = SimpleNamespace(settings=settings, namespace="test", db=db)
    return publisher.Publisher(runtime, *arguments), db


def messages_in(client, queue, namespace="test"):
    return list(map(Message.decode, client.hvals(f"{namespace}:{queue}.msgs")))


def test_a_consumer_blocks_on_the_list_that_dramatiq_writes_to(broker):
    consumer = broker.consume(QUEUE, prefetch=2)

    def take():
        return wait_for(lambda: next(consumer), "a job")

    with ThreadPoolExecutor(1) as thread:
        taking = thread.submit(take)
        wait_for(lambda: broker.client.info("clients")["blocked_clients"], "the consumer to block")
        for key in "abc":
            broker.enqueue(Message(QUEUE, "deliver", (key,), {}, {}))
        jobs = [taking.result(), take(), take()]

    assert sorted(job.args for job in jobs) == [("a",), ("b",), ("c",)]
    assert broker.do_qsize(QUEUE) > 0
    for job in jobs:
        consumer.ack(job)
    assert broker.do_qsize(QUEUE) == 0


def test_a_consumer_waits_no_longer_than_until_its_nearest_delayed_message(broker):
    consumer, waits = broker.consume(DELAYED, prefetch=9), []
    for delay in (20_000, 700):
        broker.enqueue(Message(QUEUE, "deliver", ("a",), {}, {}), delay=delay)
        wait_for(lambda: next(consumer), "a job")
    consumer._connection.can_read = waits.append
    assert next(consumer) is None
    assert waits[0] <= 0.7


def test_a_broker_without_redis_raises_nothing_and_says_so(broker, redis):
    consumer = broker.consume(QUEUE)
    assert not broker.is_down
    redis.stop()
    broker.enqueue(Message(QUEUE, "deliver", ("a",), {}, {}))
    assert (next(consumer), broker.is_down) == (None, True)


def test_a_key_gets_another_delayed_message_only_for_an_earlier_time(broker, redis):
    sender, _ = new_publisher(redis)
    for number, seconds in enumerate((3600, 3601, 20, 25, 3600)):
        sender.send(Job("deliver", "a"), clock.steady() + seconds * clock.SECOND)
        sender.send(Job("marker", ""))
        wait_for(lambda n=number: len(messages_in(broker.client, QUEUE)) > n, "the marker")
    etas = sorted(each.options["eta"] / 1000 for each in messages_in(broker.client, DELAYED))
    assert len(etas) == 2
    assert etas[0] < etas[1] <= time.time() + 30.1


def test_deliveries_that_no_own_worker_takes_go_through_dramatiq(broker, redis):
    _, db = new_publisher(redis, lambda webhook_ids: "taken" in webhook_ids)

    async def commit(key):
        tx = SimpleNamespace(jobs={Job("deliver", key): 0}, steady=1)
        db.before_commit[0](tx)
        await asyncio.sleep(0)
        db.after_commit[0](tx)

    for key in ("taken", "left"):
        asyncio.run(commit(key))
    assert [each.args for each in wait_for(lambda: messages_in(broker.client, QUEUE))] == [
        ("left",)
    ]


@pytest.mark.slow
def test_slow_jobs_hold_their_messages_and_no_other_account(new_gateway, redis, request):
    """They also go on when Redis stays away."""
    gateway, slow, quick = (
        new_gateway(GATEWAY_REDIS_URL=redis.url).start(),
        FakeModel(),
        FakeModel(),
    )
    for model in (slow, quick):
        request.addfinalizer(model.close)
    slow.hold()
    busy = Ai(gateway.account(), slow)
    for number in range(40):
        busy.account.receive(sender=f"155501000{number:02}")
    slow.wait(8)
    other = Ai(gateway.account(), quick)
    other.ask()
    with Redis.from_url(redis.url) as client:
        namespace = client.keys("*:__heartbeats__")[0].decode().rpartition(":")[0]
        held = [each.args for each in messages_in(client, QUEUE, namespace)]
    assert (len(slow.requests), held.count((busy.account.id,)) >= 8) == (8, True)
    assert not any(Scrape(gateway).by("kind", "jobs_overdue_total").values())

    redis.stop()
    slow.release()
    busy.wait("sent", 40)
    other.ask()
    assert Scrape(gateway).by("kind", "jobs_overdue_total")["ai_reply"] > 0


def test_retries_of_deliveries_come_as_a_few_delayed_messages(new_gateway, redis, new_receiver):
    settings = {"GATEWAY_REDIS_URL": redis.url, "GATEWAY_RETRY_SCHEDULE": "300ms,1h"}
    account, bot = new_gateway(**settings).start().account(), new_receiver(lambda request: 503)
    webhook = account.webhook(bot.url, ["message.received"])
    for _ in range(100):
        account.receive()
    bot.wait(200)
    with Redis.from_url(redis.url) as client:
        namespace = client.keys("*:__heartbeats__")[0].decode().rpartition(":")[0]

        def delayed():
            return [each.args for each in messages_in(client, DELAYED, namespace)]

        wait_for(lambda: 1 <= delayed().count((webhook["id"],)) <= 3, "one for the next retry")
    assert not any(Scrape(account.api).by("kind", "jobs_overdue_total").values())
