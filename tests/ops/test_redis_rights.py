"""A Redis that answers PING, but refuses something that the gateway needs."""

import asyncio
from contextlib import aclosing

import pytest
from redis import Redis
from structlog.testing import capture_logs

from gateway.base.bus import Bus
from gateway.base.settings import parse_settings
from gateway.ops.doctor.services import _redis
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for

ENOUGH = "~wa-gateway:* &wa-gateway:* +@all -@dangerous"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = RedisServer(tmp_path_factory.mktemp("redis"))
    yield server
    server.stop()


@pytest.mark.parametrize(
    "less", ["", "resetchannels", "-subscribe", "-@scripting", "-zadd", "-brpoplpush", "resetkeys"]
)
def test_doctor_readiness_and_the_log_tell(server, less):
    url = server.url.replace("//", "//app:secret@")

    async def run(lines):
        bus = Bus(url, "wa-gateway:x", "node", watched_elsewhere=True)
        async with aclosing(bus), asyncio.timeout(10):
            await asyncio.to_thread(wait_for, lambda: bus.connected or lines)
            return await bus.is_usable(), await _redis(parse_settings({"GATEWAY_REDIS_URL": url}))

    with Redis.from_url(server.url) as admin, capture_logs() as lines:
        admin.execute_command(f"ACL SETUSER app reset on >secret {ENOUGH} {less}")
        usable, finding = asyncio.run(run(lines))
        assert admin.keys() == []
    assert (usable, finding.level, len(lines)) == (
        (False, "problem", 1) if less else (True, "ok", 0)
    )
