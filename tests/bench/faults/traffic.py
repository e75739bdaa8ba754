"""What Meta, a contact and a bot send to the gateway, and what must become of it."""

import asyncio
import json
import time
from collections import Counter
from typing import NamedTuple

from tests.bench.workload import read_message
from tests.support import meta_payloads as meta
from tests.support.meta_accounts import WEBHOOK

# A chat's requests use one connection, one at a time, so the order of their acceptance is known.
CHATS, CONNECTIONS = 470, 47
# A chat's messages come several in a row, or they would hardly get the chance to overtake.
IN_A_ROW = 5
FIRST_CHAT = 15550200000
PROBE_CHAT = "15550209999"
ANSWER_SECONDS = 20


class Expected(NamedTuple):
    """A message from Meta."""

    chat: str
    event: str
    type: str
    # None: it was deleted.
    body: str | None
    file: bytes | None = None


def ordered_chats():
    """The ordered webhook gets a fifth of the traffic, and the probes."""
    return [PROBE_CHAT, *map(str, range(FIRST_CHAT, FIRST_CHAT + CHATS, 5))]


def chat_of(number):
    turn = number // (CONNECTIONS * IN_A_ROW)
    return str(FIRST_CHAT + (turn * CONNECTIONS + number % CONNECTIONS) % CHATS)


class Connection:
    """Repeats a request until it is accepted, as Meta and a careful bot do."""

    def __init__(self, port, on_refusal):
        self._port, self._on_refusal, self._streams = port, on_refusal, None

    async def post(self, path, body, headers):
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n{lines}Content-Length: {len(body)}"
        while not await self._try(head.encode() + b"\r\n\r\n" + body):
            self.close()
            await asyncio.sleep(0.25)

    async def _try(self, request):
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                if not self._streams:
                    self._streams = await asyncio.open_connection("127.0.0.1", self._port)
                self._streams[1].write(request)
                head, body = await read_message(self._streams[0])
        except (OSError, asyncio.IncompleteReadError):
            return False
        if (status := int(head[9:12])) >= 300:
            self._on_refusal(status, body.decode())
        return status < 300

    def close(self):
        if self._streams:
            self._streams[1].close()
        self._streams = None


class Traffic:
    """For 100 messages from Meta there are 5 sends, and 1 message to the linked number."""

    def __init__(self, site, chance):
        self._site, self._chance, self._number = site, chance, site.cloud.remote
        self._token = site.gateway.with_token("messages:send").token
        self._connections = [self._connect() for _ in range(CONNECTIONS)]
        self._receipts_up_to = 0
        # By WhatsApp id, in the order of acceptance.
        self.expected = {}
        # By body, in the order of acceptance: the line in which it must keep its place.
        self.sends = {}
        self.read_by_recipient, self.to_linked = set(), []
        self.done, self.storage_may_fail = 0, False
        self.refusals, self.errors = Counter(), []

    async def flow(self, numbers):
        async def one_by_one(connection, its_numbers):
            for number in its_numbers:
                await self._step(connection, number)
                self.done += 1

        await asyncio.gather(
            *(
                one_by_one(self._connections[first % CONNECTIONS], numbers[place::CONNECTIONS])
                for place, first in enumerate(numbers[:CONNECTIONS])
            )
        )

    async def probe(self, body):
        """One message in each way, beside the flow and in chats of their own."""
        connection = self._connect()
        try:
            await self._incoming(connection, body, PROBE_CHAT, "text")
            await self._send(connection, self._site.cloud, PROBE_CHAT, f"{body} by cloud")
            contact = self._site.reader.number
            await self._send(connection, self._site.linked, contact, f"{body} by linked", "probes")
        finally:
            connection.close()

    def close(self):
        for connection in self._connections:
            connection.close()

    def _connect(self):
        return Connection(self._site.gateway.port, self._refused)

    def _refused(self, status, answer):
        self.refusals[status] += 1
        if not (status == 503 and self.storage_may_fail):
            self.errors.append(f"{status} {answer}")

    async def _step(self, connection, number):
        site, chat = self._site, chat_of(number)
        kind = {7: "image", 8: "image", 9: "echo", 59: "echo"}.get(number % 100, "text")
        changed = number % 100 in (8, 33) or number % 200 == 9
        await self._incoming(connection, f"cloud {number}", chat, kind, changed)
        if number % 100 == 0:
            self.to_linked.append(body := f"linked {number}")
            await asyncio.to_thread(site.writer.send, site.linked.phone, body)
        for body in (f"send {number}", f"send {number} more") if number % 40 == 0 else ():
            if number % 400 == 0:
                line = f"linked {number % CONNECTIONS}"
                await self._send(connection, site.linked, site.reader.number, body, line)
            else:
                await self._send(connection, site.cloud, chat, body)
        if number % 80 == 1:
            await self._receipts(connection)

    async def _incoming(self, connection, body, chat, kind, changed=False):
        """With `changed`, its edits and perhaps its deletion come too, shuffled and repeated."""
        wa_id, at, file = "wamid." + body.replace(" ", "-"), int(time.time()), None
        shape, more = "image" if kind == "image" else "text", {}
        if kind == "image":
            file = body.encode() * 200
            media = self._site.add_file(file)
            more = {"id": media.id, "mime_type": media.mime_type}

        def content(words):
            return more | {"caption" if file else "body": words}

        def item(type_, part, step):
            ids = {"id": f"{wa_id}.{step}" if step else wa_id, "timestamp": str(at + step)}
            if kind == "echo":
                return meta.message(type_, part, self._number.phone_number, to=chat, **ids)
            return meta.message(type_, part, chat, **ids)

        items, original = [item(shape, content(body), 0)], {"original_message_id": wa_id}
        for step in (1, 2) if changed else ():
            body = f"{wa_id} edit {step}"
            edited = {"message": {"type": shape, shape: content(body)}}
            items.append(item("edit", original | edited, step))
        if changed and self._chance.random() < 0.3:
            items.append(item("revoke", original, 3))
            body = file = None
        for each in self._jumbled(items) if changed else items:
            if kind == "echo":
                await self._notify(connection, "smb_message_echoes", message_echoes=[each])
            else:
                await self._notify(connection, "messages", messages=[each])
        event = "message.sent" if kind == "echo" else "message.received"
        self.expected[wa_id] = Expected(chat, event, shape, body, file)

    async def _receipts(self, connection):
        """For the newest send that Graph has, whose answer may not be recorded yet."""
        if len(sent := self._number.sent) == self._receipts_up_to:
            return
        self._receipts_up_to, send = len(sent), sent[-1]
        ours = {"biz_opaque_callback_data": send["biz_opaque_callback_data"]}
        for name in self._jumbled(["sent", "delivered", "read"]):
            receipt = meta.status(send["id"], name, recipient_id=send["to"].lstrip("+"), **ours)
            await self._notify(connection, "messages", statuses=[receipt])
        self.read_by_recipient.add(send["text"]["body"])

    def _jumbled(self, items):
        items = [*items, self._chance.choice(items)]
        return self._chance.sample(items, len(items))

    async def _notify(self, connection, field, **value):
        payload = meta.about_number(self._number, field, **value)
        await connection.post(WEBHOOK, *meta.signed(payload, self._number.app_secret))

    async def _send(self, connection, account, to, body, line=None):
        """Sends of one `line`, by default the chat, are accepted one after another."""
        headers = {
            "Authorization": f"Bearer {self._token}",
            "Content-Type": "application/json",
            "Idempotency-Key": body.replace(" ", "-"),
        }
        request = json.dumps({"to": to, "body": body}).encode()
        await connection.post(f"{account.path}/messages", request, headers)
        self.sends[body] = line or to
