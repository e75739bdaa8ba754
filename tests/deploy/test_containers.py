"""What the gateway says and allows in a container, and behind a proxy that it does not know."""

import asyncio
import fcntl
import socket
from contextlib import aclosing

import aiohttp
import pytest

from gateway.base import clock, files
from gateway.base.outbound.client import Outbound
from gateway.base.settings import parse_settings
from gateway.db.facts import UNTRUSTED_PROXY, write_fact
from gateway.ops.problems.machine import machine_problems
from tests.support.gateway import ADMIN, Api
from tests.support.memory import Memory

COMPOSE = {"GATEWAY_COMPOSE_ENV_FILE": "/none", "GATEWAY_PRIVATE_TARGETS": "172.30.87.0/24"}


class Resolver(aiohttp.ThreadedResolver):
    async def resolve(self, host, port=0, family=0):
        if host != "localhost":
            raise socket.gaierror
        return await super().resolve("127.0.0.1", port, family)


def refusal_of(url, given):
    async def check():
        async with aclosing(Outbound(Resolver())) as outbound:
            await outbound.check(url, parse_settings(given).private_targets)

    try:
        return asyncio.run(check())
    except ValueError as error:
        return str(error)


def test_a_bot_that_is_not_started_yet_can_get_its_webhook():
    assert refusal_of("http://bot:3000/hook", COMPOSE) is None
    assert "restart the gateway" in refusal_of("http://bot:3000/hook", {})
    for url in ("http://bot.example/hook", "http://10.0.0.1/hook"):
        assert "docker compose up -d" in refusal_of(url, COMPOSE)
    assert "N8N_WEBHOOK_URL" in refusal_of("http://localhost:5678/webhook", COMPOSE)


def test_macos_flushes_the_drives_cache(monkeypatch, tmp_path):
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: calls.append(command))
    files.flush_to_disk(tmp_path)
    assert calls == [51]


@pytest.mark.slow
def test_a_proxy_that_is_not_trusted_is_named(new_gateway):
    gateway = new_gateway(GATEWAY_TRUSTED_PROXIES="10.0.0.1").start()
    client, proxied = Api(gateway.url), {"headers": {"X-Forwarded-For": "127.0.0.19"}}
    wrong = {"email": "other@example.com", "password": "not the password"}
    for _ in range(5):
        client.refused(401, "POST", "/v1/auth/login", wrong, **proxied)
    assert (
        "TRUSTED_PROXIES"
        in client.refused(429, "POST", "/v1/auth/login", wrong, **proxied)["message"]
    )
    assert "TRUSTED_PROXIES" not in gateway.cli("doctor").stdout
    client.post("/v1/auth/login", ADMIN, **proxied)
    assert "TRUSTED_PROXIES" in gateway.cli("doctor").stdout
    assert (
        "TRUSTED_PROXIES" not in gateway.cli("doctor", GATEWAY_TRUSTED_PROXIES="127.0.0.1").stdout
    )


def test_a_proxy_that_is_no_longer_used_is_forgotten(monkeypatch):
    with Memory.opened(monkeypatch) as memory:
        write_fact(memory.tx, UNTRUSTED_PROXY, f"10.0.0.1 {memory.tx.steady}")
        assert list(machine_problems(memory.tx))
        memory.wait(3 * clock.DAY)
        assert not list(machine_problems(memory.tx))
