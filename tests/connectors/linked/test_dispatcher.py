"""Which commands run beside each other in an account's process."""

import math
import queue
import threading
from types import SimpleNamespace

import msgspec

from gateway.connectors.linked import channel
from gateway.connectors.linked.device import dispatcher
from gateway.model.commands import LocalMedia, Send
from gateway.model.content import Content


def test_large_files_go_one_at_a_time_and_hold_up_no_small_one(monkeypatch):
    begun, may_end = queue.Queue(), threading.Event()

    def upload(context, send):
        begun.put(send.message_id)
        may_end.wait(10)

    monkeypatch.setitem(dispatcher._HANDLERS, Send, upload)
    session = SimpleNamespace(client=None, proxy=None, translation_context=lambda: None)
    commands = dispatcher.CommandDispatcher(session, None, SimpleNamespace(tell=lambda _: None))

    def send(name, size):
        file = LocalMedia(path=name, mime_type="video/mp4", filename=None, size=size, url="")
        command = Send(message_id=name, chat_id="1@lid", content=Content(type="video"), media=file)
        commands.submit(channel.Request(1, msgspec.Raw(msgspec.json.encode(command)), math.inf))

    send("first", 10_000_001)
    assert begun.get(timeout=5) == "first"
    send("second", 95_000_000)
    send("small", 10_000_000)
    assert begun.get(timeout=5) == "small"
    assert begun.empty()
    may_end.set()
    assert begun.get(timeout=5) == "second"
