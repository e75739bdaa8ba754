"""The accounts held in memory: never behind the database, and no lever for strangers."""

import asyncio
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from gateway.base.bus import Watch
from gateway.base.errors import Unauthenticated
from gateway.core.receiving.meta_webhooks import Receiver
from tests.support.meta_accounts import MetaAccount
from tests.support.servers import RedisServer


def test_unsigned_requests_share_their_reads():
    reads = []

    async def read(work):
        reads.append(work)
        return []

    async def flood():
        bus = SimpleNamespace(watch=lambda topic: nullcontext(Watch()))
        db = SimpleNamespace(read=read)
        receiver = Receiver(SimpleNamespace(db=db, bus=bus, shared=lambda make: None))
        requests = [receiver.receive(b"{}", bytes(32)) for _ in range(500)]
        return await asyncio.gather(*requests, return_exceptions=True)

    assert {type(outcome) for outcome in asyncio.run(flood())} == {Unauthenticated}
    # The first load, and one more look after the miss.
    assert len(reads) == 2


@pytest.mark.slow
def test_another_box_serves_a_new_account_at_once_even_without_redis(
    new_gateway, postgres, graph, tmp_path
):
    redis = RedisServer(tmp_path)
    shared = {
        "GATEWAY_DATABASE_URL": postgres.new_database(),
        "GATEWAY_REDIS_URL": redis.url,
        "GATEWAY_DATA_DIR": str(tmp_path / "data"),
        "GATEWAY_GRAPH_URL": graph.url,
        "GATEWAY_WORKERS": "0",
    }
    try:
        here, there = (new_gateway(**shared).start("/healthz") for _ in range(2))
        first = MetaAccount(here, graph.add_number()).connected()
        first.remote.business.templates.append({"id": "1", "name": "hello", "status": "APPROVED"})
        for box in (here, there):
            first.api = box
            assert first.receive()["body"] == "Hello"
            assert first.api.get(f"{first.path}/templates")["data"][0]["name"] == "hello"
    finally:
        redis.stop()

    for number in (graph.add_number(), graph.add_number(first.remote.business)):
        account = MetaAccount(here, number)
        account.api = there
        assert account.receive()["body"] == "Hello"
