"""The webhooks' receiver, on bare streams so as to cost little itself."""

import asyncio
import json
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from tests.bench.workload import read_message
from tests.support.processes import free_port

_ANSWER = b"HTTP/1.1 %d Answer\r\nContent-Length: 0\r\n\r\n"


class Arrival(NamedTuple):
    event_id: str
    type: str
    wa_message_id: str | None
    message_id: str


class Receiver:
    def __init__(self, chance):
        self._chance, self._port = chance, free_port()
        self.url = f"http://127.0.0.1:{self._port}/"
        # By the path of the webhook's URL: what was answered with 200, in order.
        self.arrivals = defaultdict(list)
        self.bodies = defaultdict(set)
        self.failing, self.answering = False, asyncio.Event()
        self.answering.set()

    @asynccontextmanager
    async def listening(self):
        server = await asyncio.start_server(self._serve, "127.0.0.1", self._port, backlog=1024)
        try:
            yield
        finally:
            server.close()

    async def _serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                head, body = await read_message(reader)
                status = self._chance.choice([500, 503, None]) if self.failing else 200
                if status is None:
                    break
                if status == 200:
                    self._note(head.split(b" ", 2)[1][1:].decode(), json.loads(body))
                await self.answering.wait()
                writer.write(_ANSWER % status)
        writer.close()

    def _note(self, webhook, event):
        data = event["data"]
        arrival = Arrival(event["id"], event["event"], data["wa_message_id"], data["message_id"])
        self.arrivals[webhook].append(arrival)
        self.bodies[webhook].add(data["body"])
