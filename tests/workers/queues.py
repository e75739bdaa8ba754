"""Each queue as `test_every_queue` drives it: how work gets in, and the peer that it goes to."""

import asyncio
import io
import re
import threading
from collections import Counter
from contextlib import closing

import av

from tests.support import meta_payloads as meta
from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.fake_model import Ai, FakeModel
from tests.support.fake_whisper import FakeWhisper, form_of, speak
from tests.support.gateway import NOWHERE
from tests.support.meta_accounts import MetaAccount
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for


def person(number):
    """Each item is about a person of its own."""
    return f"1555010000{number}"


def number_in(data):
    found = re.search(rb"item-(\d)", data)
    return found and int(found[1])


class Queue:
    """Items have a number from 1 to 9. The peer fails on `failing`, and hangs on `hanging`."""

    # Whether an item that may have run is run again: after a kill, and after a restore.
    repeats_after_kill = repeats_after_restore = True
    ends_with_person = ends_with_account = True

    def __init__(self, gateway, graph, mailbox, stack):
        self.gateway, self.graph, self.mailbox, self.stack = gateway, graph, mailbox, stack
        self.failing, self.hanging, self.tried, self.done = set(), set(), Counter(), Counter()
        self._released = threading.Event()
        stack.callback(self._released.set)
        self.account = self.set_up()

    def fails(self, number):
        self.tried[number] += 1
        if number in self.hanging:
            self._released.wait()
            return True
        if not (fails := number in self.failing):
            self.done[number] += 1
        return fails

    def guard(self, peer, number_of, failure=503):
        """Puts `fails` in front of a Receiver's own answers."""
        reply = peer.reply
        peer.reply = lambda it: failure if (n := number_of(it)) and self.fails(n) else reply(it)
        return self.stack.enter_context(closing(peer))

    def guard_graph(self, number_of, failure):
        answer = self.graph.answer
        self.graph.answer = lambda it: (
            failure if (n := number_of(it)) and self.fails(n) else answer(it)
        )
        return MetaAccount(self.gateway, self.graph.add_number()).connected()

    def add(self, number):
        self.account.receive(f"item-{number}", person(number))


class Deliveries(Queue):
    table, ends_with_account = "deliveries", False

    def set_up(self):
        account, bot = self.gateway.account(), self.guard(Receiver(), lambda it: number_in(it.body))
        account.webhook(bot.url, ["message.received"], retry_count=30, timeout_seconds=120)
        return account


class Sends(Queue):
    table, repeats_after_kill, repeats_after_restore = "outbox", False, False

    def set_up(self):
        busy = 400, {"Content-Type": "application/json"}, b'{"error": {"code": 131056}}'

        def number_of(request):
            is_ours = self.account.remote.id in request.path
            return is_ours and number_in(request.body)

        self.account = None
        return self.guard_graph(lambda it: self.account and number_of(it), busy)

    def add(self, number):
        self.account.receive("Hello", person(number))
        self.account.send(f"item-{number}", person(number))


class Broadcasts(Sends, Queue):
    table = "broadcasts"

    def add(self, number):
        self.account.receive("Hello", person(number))
        fields = {"message": {"body": f"item-{number}"}, "recipients": [{"to": person(number)}]}
        self.gateway.post(f"{self.account.path}/broadcasts", {"name": "News", **fields})


class Downloads(Queue):
    table = "media"

    def set_up(self):
        self._files = {}
        return self.guard_graph(lambda it: self._files.get(it.path), (503, {}, b""))

    def add(self, number):
        file = self.graph.add_media(self.account.remote, b"A picture", "image/jpeg")
        self._files[f"/attachments/{file.id}"] = number
        image = meta.message("image", {"id": file.id, "mime_type": "image/jpeg"}, person(number))
        self.account.hear(messages=[image])


class Transcriptions(Queue):
    table = "transcriptions"

    def set_up(self):
        def seconds(request):
            with av.open(io.BytesIO(form_of(request)["file"].get_payload(decode=True))) as audio:
                return round(audio.duration / av.time_base)

        self.guard(FakeWhisper(), seconds).use_for(account := self.gateway.account())
        return account

    def add(self, number):
        speak(self.account, number, sender=person(number))


class AiReplies(Queue):
    table, repeats_after_restore = "ai_replies", False

    def set_up(self):
        busy = 429, {"error": {"message": "Slow down."}}, {"Retry-After": 1}
        model = self.guard(FakeModel(), lambda it: number_in(it.body), busy)
        return Ai(self.gateway.account(), model).account


class ToChatwoot(Queue):
    # It is looked for in Chatwoot first.
    table, repeats_after_restore = "chatwoot_tasks", False

    def set_up(self):
        chatwoot = self.guard(FakeChatwoot(), lambda it: number_in(it.body))
        chatwoot.link(account := self.gateway.account())
        return account


class FromChatwoot(Queue):
    table, repeats_after_restore = "chatwoot_tasks", False

    def set_up(self):
        def number_of_file(request):
            return request.path.startswith("/disk/") and number_in(request.path.encode())

        self._chatwoot = self.guard(FakeChatwoot(), number_of_file)
        self._chatwoot.link(account := self.gateway.account())
        return account

    def add(self, number):
        self.account.receive(f"From {number}", person(number))
        wait_for(lambda: f"From {number}" in self._chatwoot.texts(), "the conversation")
        self._chatwoot.write(None, files=[("file", f"item-{number}.txt", b"A file")])


class Emails(Queue):
    table, ends_with_person, ends_with_account = "emails", False, False

    def set_up(self):
        self.mailbox.handle_DATA = self._take
        return self.gateway.account()

    def add(self, number):
        """Admins are told of the first event that a webhook did not get."""
        only = {"name": f"item-{number}", "chat_ids": [person(number)], "retry_count": 0}
        self.account.webhook(NOWHERE, ["message.received"], **only)
        self.account.receive("Hello", person(number))

    async def _take(self, server, session, envelope):
        number = number_in(envelope.content)
        return "451 Later" if number and await asyncio.to_thread(self.fails, number) else "250 OK"


QUEUES = Queue.__subclasses__()
