"""A call between processes whose request or reply is lost ends soon; a slow one is waited for."""

import asyncio
from contextlib import aclosing, asynccontextmanager

import pytest
import structlog

from gateway.base.bus import Bus, RedisFailures
from tests.support.servers import RedisServer


@pytest.fixture
def redis(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.base.bus._WORKING_SECONDS", 0.05)
    monkeypatch.setattr("gateway.base.bus._LOST_SECONDS", 1)
    server = RedisServer(tmp_path)
    yield server
    server.stop()


@asynccontextmanager
async def caller_of(redis, answer):
    ours, theirs = (Bus(redis.url, "test", name, watched_elsewhere=True) for name in "ab")
    theirs.answer = answer
    async with aclosing(ours), aclosing(theirs):
        while (await ours.redis.pubsub_numsub("test:all"))[0][1] < 2:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        yield ours


def test_a_slow_answer_is_waited_for_up_to_the_callers_limit(redis):
    async def run():
        async with caller_of(redis, lambda payload: asyncio.sleep(1.5, payload)) as bus:
            assert await bus.call("b", b"slow", 600) == b"slow"
            with pytest.raises(TimeoutError):
                await bus.call("b", b"too slow", 0.2)

    asyncio.run(run())


def test_a_call_ends_soon_when_redis_takes_the_reply_with_it(redis):
    async def answer(payload):
        redis.stop()
        return payload

    async def run():
        async with caller_of(redis, answer) as bus:
            call = asyncio.create_task(bus.call("b", b"lost", 600))
            await asyncio.wait([call], timeout=30)
            assert isinstance(call.exception(), TimeoutError)

    asyncio.run(run())


def test_a_failure_is_logged_as_logging_is_set_up_by_then():
    failures = RedisFailures("jobs")
    structlog_settings = structlog.get_config()
    structlog.configure(processors=[lines := structlog.testing.LogCapture()])
    try:
        with failures:
            raise OSError("refused")
    finally:
        structlog.configure(**structlog_settings)
    assert [line["cause"] for line in lines.entries] == ["refused"]
