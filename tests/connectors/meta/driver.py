"""Runs a connector by itself against the fake Graph server, for synchronous tests."""

import asyncio
import queue
import threading
from contextlib import contextmanager

import msgspec
import pytest

from gateway.base.outbound.client import Outbound
from gateway.base.settings import parse_settings
from gateway.connectors.base import ConnectorContext, Memory
from gateway.model.failures import ConnectorError


class Forgetful(Memory):
    async def load(self, kind):
        return None

    async def save(self, value, standing):
        """Tests of what is remembered run a whole gateway."""

    async def count_call(self, name, most, window):
        return 1


class Driver:
    def __init__(self, loop, provider, config, environment):
        self._loop, self._reports, self._running = loop, queue.Queue(), None
        self.outbound = self.wait(self._open())
        settings = parse_settings(environment)
        config = msgspec.convert(config, provider.config)
        context = ConnectorContext(
            "acc_1", config, settings, self.outbound, settings.data_dir, self._report, Forgetful()
        )
        self._connector = provider.connector(context)

    async def _open(self):
        return Outbound()

    async def _report(self, updates):
        for update in updates:
            self._reports.put(update)

    def wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def run(self):
        self._running = asyncio.run_coroutine_threadsafe(self._connector.run(), self._loop)
        return self._running

    def next_report(self):
        return self._reports.get(timeout=30)

    def perform(self, command):
        return self.wait(self._connector.perform(command))

    def failure(self, command):
        with pytest.raises(ConnectorError) as raised:
            self.perform(command)
        return raised.value

    def close(self):
        if self._running:
            self._running.cancel()
        self.wait(self.outbound.aclose())


@contextmanager
def drivers(graph_url):
    """Gives a function that makes a Driver from a provider, a config and any further settings."""
    loop, made = asyncio.new_event_loop(), []
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def make(provider, config, **environment):
        made.append(Driver(loop, provider, config, {"GATEWAY_GRAPH_URL": graph_url} | environment))
        return made[-1]

    yield make
    for driver in made:
        driver.close()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()
