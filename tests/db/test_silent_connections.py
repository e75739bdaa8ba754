"""Waits on PostgreSQL and Redis are bounded. The cases run side by side, since each only waits."""

import asyncio
from contextlib import aclosing, asynccontextmanager

import pytest
from sqlalchemy import text

from gateway.base.bus import Bus
from gateway.base.errors import Unavailable
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.ops.installation import connect
from tests.support.servers import PgBouncer, RedisServer
from tests.support.silent_proxy import SilentProxy

pytestmark = pytest.mark.slow


def sql(statement, **values):
    return lambda tx: tx.scalar(text(statement), values)


ONE = sql("SELECT 1")


@asynccontextmanager
async def opened(url):
    settings = parse_settings({"GATEWAY_DATABASE_URL": url})
    async with aclosing(connect(settings, Keys("key"))) as db:
        await asyncio.gather(db.write(ONE), *(db.read(ONE) for _ in range(4)))
        yield db


@asynccontextmanager
async def through_proxy(postgres, url):
    with SilentProxy(postgres.port) as proxy:
        async with opened(url.replace(f":{postgres.port}/", f":{proxy.port}/")) as db:
            yield db, proxy


async def eventually(condition):
    for _ in range(600):
        if await condition():
            return
        await asyncio.sleep(0.1)
    pytest.fail("It never came true.")


async def everything_is_silent(postgres, url):
    async with through_proxy(postgres, url) as (db, proxy):
        proxy.is_down = True
        proxy.silence()
        calls = [call(ONE) for call in (db.read, db.write) for _ in range(50)]
        results = await asyncio.gather(*calls, return_exceptions=True)
        assert {type(result) for result in results} == {Unavailable}
        proxy.is_down = False

        async def reads():
            return await asyncio.gather(db.read(ONE), return_exceptions=True) == [1]

        await eventually(reads)
        assert await db.write(ONE) == 1
        proxy.silence()  # Closing must not wait either.


async def only_the_pooled_connections_are_silent(postgres, url):
    async with through_proxy(postgres, url) as (db, proxy):
        proxy.silence()
        assert await db.write(ONE) == await db.read(ONE) == 1


async def the_writer_goes_silent_within_a_statement(postgres, url):
    def insert(tx):
        rows = [{"word": "x" * 1000}] * 200 + [{"word": "cut here"}]
        tx.execute(text("CREATE TABLE words (word text)"))
        tx.execute(text("INSERT INTO words VALUES (:word)"), rows)

    async with through_proxy(postgres, url) as (db, proxy), opened(url) as other:
        proxy.cut_at = b"cut here"
        with pytest.raises(Unavailable):
            await db.write(insert)
        assert await other.write(sql("SELECT to_regclass('words')")) is None
        assert await db.write(ONE) == 1


async def long_work_is_not_cut_off(postgres, url):
    def many_statements(tx):
        return len([tx.scalar(text("SELECT pg_sleep(0.5)")) for _ in range(24)])

    async with opened(url) as db, opened(url) as other:
        slow = sql("SELECT 1 FROM pg_sleep(12)")
        calls = db.write(slow), db.read(slow), db.read(many_statements), other.write(ONE)
        assert await asyncio.gather(*calls) == [1, 1, 24, 1]


async def the_server_has_closed_the_pooled_connections(postgres, url):
    async with opened(url) as db, opened(url) as other:
        ours = sql("SELECT pg_backend_pid()")
        for call in (db.write, db.read):
            pid = await call(ours)
            await other.read(sql("SELECT pg_terminate_backend(:pid, 5000)", pid=pid))
            assert pid not in [await call(ours) for _ in range(5)]


def test_waits_on_postgres_are_bounded(postgres, tmp_path):
    cases = (
        everything_is_silent,
        only_the_pooled_connections_are_silent,
        the_writer_goes_silent_within_a_statement,
        long_work_is_not_cut_off,
    )

    async def run(runs):
        async with asyncio.timeout(60), asyncio.TaskGroup() as group:
            for case, server, url in runs:
                group.create_task(case(server, url))

    with PgBouncer(tmp_path, postgres) as pooler:
        pairs = [(case, server) for case in cases for server in (postgres, pooler)]
        pairs.append((the_server_has_closed_the_pooled_connections, postgres))
        asyncio.run(run([(case, server, server.new_database()) for case, server in pairs]))


def test_a_silent_subscription_to_redis_is_made_anew(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.base.bus._QUIET_SECONDS", 0.3)

    async def run(proxy):
        ours = Bus(f"redis://127.0.0.1:{proxy.port}", "test", "ours", watched_elsewhere=True)
        theirs = Bus(redis.url, "test", "theirs", watched_elsewhere=True)
        async with aclosing(ours), aclosing(theirs):
            with ours.watch("news") as watch:

                async def hears():
                    theirs.signal(["news"])
                    return await watch.wait(0.1)

                await eventually(hears)
                proxy.silence()
                await watch.wait(0.1)
                await watch.wait(0.1)
                await eventually(hears)

    redis = RedisServer(tmp_path)
    try:
        with SilentProxy(redis.port) as proxy:
            asyncio.run(run(proxy))
    finally:
        redis.stop()
