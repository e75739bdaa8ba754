"""The work that benchmarks share: one signed Meta webhook with one text, timed to its receiver."""

import asyncio
import contextlib
import hmac
import json
import re
import statistics
import tempfile
import time

from tests.support.fake_graph import FakeGraph
from tests.support.gateway import Gateway
from tests.support.graph_objects import Business
from tests.support.processes import free_port

APP_SECRET = "0123456789abcdef0123456789abcdef"
PHONE_NUMBER_ID, BUSINESS_ID = "106540352242922", "102290129340398"
CONNECTIONS, CHATS = 64, 500
WARM_UP = 2000
_LENGTH = re.compile(rb"content-length: *(\d+)", re.I)
_EVENT = re.compile(rb"wamid\.B(\d+)")


def meta_request(number):
    sender = str(15550200000 + number % CHATS)
    message = {"from": sender, "id": f"wamid.B{number}", "timestamp": str(int(time.time()))}
    value = {
        "messaging_product": "whatsapp",
        "metadata": {"display_phone_number": "15550783881", "phone_number_id": PHONE_NUMBER_ID},
        "contacts": [{"profile": {"name": "Customer"}, "wa_id": sender}],
        "messages": [
            message | {"type": "text", "text": {"body": "Hello, is my order on its way?"}}
        ],
    }
    entry = {"id": BUSINESS_ID, "changes": [{"field": "messages", "value": value}]}
    body = json.dumps({"object": "whatsapp_business_account", "entry": [entry]}).encode()
    signature = hmac.new(APP_SECRET.encode(), body, "sha256").hexdigest().encode()
    return (
        b"POST /v1/meta/webhook HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
        b"X-Hub-Signature-256: sha256=%s\r\nContent-Length: %d\r\n\r\n%s"
        % (signature, len(body), body)
    )


async def read_message(reader):
    head = await reader.readuntil(b"\r\n\r\n")
    length = _LENGTH.search(head)
    return head, await reader.readexactly(int(length[1])) if length else b""


class Load:
    """Posts events and receives their webhooks, on bare streams so as to cost little itself."""

    def __init__(self, answer_after=0):
        self.receiver_port = free_port()
        self.target = f"http://127.0.0.1:{self.receiver_port}/"
        self._answer_after, self._arrived, self._posted = answer_after, {}, 0

    @contextlib.asynccontextmanager
    async def against(self, port):
        self._port = port
        server = await asyncio.start_server(
            self._receive, "127.0.0.1", self.receiver_port, backlog=1024
        )
        try:
            yield self
        finally:
            server.close()

    async def throughput(self, count):
        """Events a second."""
        return count / await self._burst(count)

    async def lone_latency(self, samples=9):
        """The median, in milliseconds."""
        times = []
        for _ in range(samples):
            await asyncio.sleep(0.7)
            times.append(await self._burst(1))
        return statistics.median(times) * 1000

    async def post(self, requests):
        shared = iter(requests)
        await asyncio.gather(*(self._post(shared) for _ in range(min(len(requests), CONNECTIONS))))

    async def _burst(self, count):
        first, self._posted = self._posted, self._posted + count
        requests = [meta_request(number) for number in range(first, self._posted)]
        start = time.perf_counter()
        async with asyncio.timeout(30 + count / 100):
            await self.post(requests)
            while len(self._arrived) < self._posted:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        return max(self._arrived.values()) - start

    async def _post(self, requests):
        reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
        for request in requests:
            writer.write(request)
            head, _ = await read_message(reader)
            assert head[9:12] in (b"200", b"202"), head
        writer.close()

    async def _receive(self, reader, writer):
        with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                _, body = await read_message(reader)
                self._arrived.setdefault(int(_EVENT.search(body)[1]), time.perf_counter())
                if self._answer_after:
                    await asyncio.sleep(self._answer_after)
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")


@contextlib.contextmanager
def running_gateway(**env):
    """With default settings, and the Cloud API account, `number`, that the workload is for."""
    with tempfile.TemporaryDirectory(prefix="bench-") as folder, FakeGraph() as graph:
        gateway = Gateway(folder, GATEWAY_GRAPH_URL=graph.url, **env)
        business = graph.add(Business(id=BUSINESS_ID, app_secret=APP_SECRET))
        number = graph.add_number(business, id=PHONE_NUMBER_ID)
        try:
            gateway.number = gateway.start().account("cloud", config=number.config)
            gateway.number.wait_status("connected")
            yield gateway
        finally:
            gateway.kill()
