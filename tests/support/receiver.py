"""A loopback HTTP server that records what it is sent: a bot, or any other peer."""

import json
import threading
import time
from dataclasses import dataclass
from email.message import Message
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import BinaryIO

from tests.support.waiting import wait_for


@dataclass
class Request:
    method: str
    path: str
    headers: Message
    body: bytes
    at: float
    # For a reply that writes its own bytes, and then returns None.
    wire: BinaryIO

    @cached_property
    def json(self):
        return json.loads(self.body)


class _Server(ThreadingHTTPServer):
    request_queue_size = 1024

    def handle_error(self, request, client_address):
        """A client that hangs up is part of several tests."""


class Receiver:
    """`reply(request)` gives a status, or a status, a body (bytes or JSON) and maybe headers."""

    def __init__(self, reply=lambda request: 200, port=0, tls=None):
        self.reply, self.requests = reply, []
        # A reply that should hang waits on this.
        self.closing = threading.Event()
        self._server = _Server(("127.0.0.1", port), self._handler())
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_address[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def wait(self, count=1, **options):
        """The requests so far, once there are `count`."""
        wait_for(lambda: len(self.requests) >= count, f"{count} requests", **options)
        return list(self.requests)

    def events(self, name=None):
        bodies = [request.json for request in list(self.requests)]
        return [body for body in bodies if name in (None, body["event"])]

    def wait_event(self, name, **data):
        """The first event of that name whose `data` has those values."""

        def find():
            return next((e for e in self.events(name) if data.items() <= e["data"].items()), None)

        return wait_for(find, f"{name} with {data}")

    def _handler(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def answer(self):
                length = int(self.headers.get("content-length", 0))
                body = self.rfile.read(length)
                if len(body) < length:
                    return
                request = Request(
                    self.command, self.path, self.headers, body, time.time(), self.wfile
                )
                receiver.requests.append(request)
                reply = receiver.reply(request)
                if reply is None:
                    self.close_connection = True
                else:
                    self.write(*(reply if isinstance(reply, tuple) else (reply,)))

            def write(self, status, body=b"", headers=None):
                self.send_response_only(status)
                if not isinstance(body, bytes):
                    body = json.dumps(body).encode()
                    self.send_header("Content-Type", "application/json")
                for name, value in {"Content-Length": len(body), **(headers or {})}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer

        return Handler
