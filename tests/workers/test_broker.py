"""What the consumer relies on in Dramatiq. The sweep would hide a fault here, as mere delay."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from types import SimpleNamespace

import pytest
from dramatiq import Message

from gateway.base.settings import parse_settings
from gateway.db.transaction import Job
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from workers.broker import QUEUE, Broker, JobPublisher


@pytest.fixture
def broker(tmp_path):
    redis = RedisServer(tmp_path)
    yield Broker(SimpleNamespace(settings=SimpleNamespace(redis_url=redis.url), namespace="test"))
    redis.stop()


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


def test_the_publisher_outlives_an_unexpected_error():
    db, tried = SimpleNamespace(before_commit=[], after_commit=[]), SimpleQueue()
    publisher = JobPublisher(SimpleNamespace(settings=parse_settings({}), namespace="x", db=db))

    def enqueue(message):
        tried.put(message.args)
        raise TypeError("unexpected")

    publisher.broker.enqueue = enqueue
    publisher.start()
    for key in ("first", "second"):
        db.after_commit[0](SimpleNamespace(jobs={Job("email", key): 1}))
        assert tried.get(timeout=10) == (key,)


def test_deliveries_that_no_own_worker_takes_go_through_dramatiq():
    db, sent = SimpleNamespace(before_commit=[], after_commit=[]), SimpleQueue()
    runtime = SimpleNamespace(settings=parse_settings({}), namespace="x", db=db)
    publisher = JobPublisher(runtime, lambda jobs: Job("deliver", "taken") in jobs)
    publisher.broker.enqueue = lambda message: sent.put(message.args)
    publisher.start()

    async def commit(key):
        tx = SimpleNamespace(jobs={Job("deliver", key): 1})
        db.before_commit[0](tx)
        await asyncio.sleep(0)
        db.after_commit[0](tx)

    for key in ("taken", "left"):
        asyncio.run(commit(key))
    assert sent.get(timeout=10) == ("left",)
