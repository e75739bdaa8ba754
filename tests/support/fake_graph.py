"""A strict stand-in for Meta's Graph API, on loopback, for synchronous tests.

    with FakeGraph() as graph:          # GATEWAY_GRAPH_URL=graph.url
        number = graph.add_number()     # an account with config=number.config
        number.fail_next(GraphError(130429))
        ...
        assert number.sent[0]["text"]["body"] == "Hello"

Each number has its own ids, token and app secret, so tests can share one server.
"""

import email.policy
import json
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.support.graph_objects import (
    SIXTY_DAYS,
    Business,
    GraphError,
    HangUp,
    Instagram,
    Media,
    Number,
)

VERSION = "v27.0"


@dataclass
class Request:
    method: str
    origin: str
    path: str
    query: dict
    headers: Message
    body: bytes

    def json(self):
        if self.headers.get("Content-Type") != "application/json":
            raise GraphError(100, "The body is not JSON.")
        return json.loads(self.body)

    def form(self):
        """By field: the filename, the MIME type and the bytes."""
        head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
        parts = email.message_from_bytes(head + self.body, policy=email.policy.HTTP).iter_parts()
        return {
            part.get_param("name", header="Content-Disposition"): (
                part.get_filename(),
                part.get_content_type(),
                part.get_payload(decode=True),
            )
            for part in parts
        }


class FakeGraph:
    def __init__(self, port=0):
        self.requests = []
        self._assets, self._codes, self._files = {}, {}, {}
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.graph = self
        self.origin = f"http://127.0.0.1:{self._server.server_address[1]}"
        self.url = f"{self.origin}/{VERSION}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def add(self, asset):
        self._assets[asset.id] = asset
        return asset

    def add_number(self, business=None, **fields):
        """In a new business account with an app of its own, unless `business` is given."""
        business = business or self.add(Business())
        credentials = {"token": business.token, "app_secret": business.app_secret}
        credentials["app_id"] = business.app_id
        business.numbers.append(self.add(Number(business=business, **credentials | fields)))
        return business.numbers[-1]

    def add_instagram(self, **fields):
        account = self.add(Instagram(**fields))
        self._assets[account.scoped_id] = account
        return account

    def add_media(self, number, content, mime_type, **fields):
        """A file that someone sent to `number`. Its `id` goes into a webhook."""
        return self.add(Media(content=content, mime_type=mime_type, token=number.token, **fields))

    def add_file(self, content=b"", status=200, headers=None):
        """The address of a file that needs no token, like Instagram's. None leaves a header out."""
        path = "/cdn/" + secrets.token_hex(8)
        self._files[path] = status, headers or {}, content
        return self.origin + path

    def signup_code(self, number, app_id):
        """What Embedded Signup gives. It works once."""
        number.app_id = number.business.app_id = app_id
        self._codes[code := secrets.token_urlsafe(24)] = number
        return code

    def answer(self, request):
        """The status, headers and body."""
        self.requests.append(request)
        if request.path in self._files:
            return self._files[request.path]
        root, name, edge, *_ = [*request.path[1:].split("/", 2), "", ""]
        try:
            if root == "attachments":
                if not (media := self._assets.get(name)):
                    return 404, {}, b""
                media.answer(request, "")
                return 200, {"Content-Type": media.mime_type}, media.content
            status, headers, body = 200, {}, self._call(request, root, name, edge)
        except GraphError as error:
            status, headers, body = error.status, error.headers, {"error": error.body}
        return status, headers | {"Content-Type": "application/json"}, json.dumps(body).encode()

    def _call(self, request, version, name, edge):
        if not re.fullmatch(r"[\w-]+/\d+\.\d+\.\d+", request.headers.get("User-Agent", "")):
            raise GraphError(100, "The User-Agent is not a product and its version.")
        query = request.query
        if (version, query.get("grant_type")) == ("refresh_access_token", "ig_refresh_token"):
            return self._renew(query["access_token"], "IGAA")
        if (version, name, edge) == (VERSION, "oauth", "access_token"):
            return self._exchange(query)
        if (version, name) == (VERSION, "debug_token"):
            return self._inspect(request)
        if version != VERSION or name not in self._assets:
            raise GraphError(100, f"Object with ID '{name}' does not exist.", error_subcode=33)
        return self._assets[name].answer(request, edge)

    def _holders(self, token):
        found = [asset for asset in list(self._assets.values()) if asset.token == token]
        if not found:
            raise GraphError(190, "Invalid OAuth access token.")
        return found

    def _inspect(self, request):
        holders = self._holders(token := request.query["input_token"])
        allowed = (token, f"{holders[0].app_id}|{holders[0].app_secret}")
        if request.headers.get("Authorization", "").removeprefix("Bearer ") not in allowed:
            raise GraphError(190, "Invalid OAuth access token signature.")
        expires_at = max(holder.expires_at for holder in holders)
        return {"data": {"app_id": holders[0].app_id, "expires_at": expires_at, "is_valid": True}}

    def _exchange(self, query):
        apps = {(asset.app_id, asset.app_secret) for asset in list(self._assets.values())}
        if query["client_id"] not in dict(apps):
            raise GraphError(101, "Error validating application. Invalid application ID.")
        if (query["client_id"], query["client_secret"]) not in apps:
            raise GraphError(1, "Error validating client secret.")
        if query.get("grant_type") == "fb_exchange_token":
            return self._renew(query["fb_exchange_token"], "EAA")
        if not (number := self._codes.pop(query["code"], None)):
            raise GraphError(100, "This authorization code has expired.", error_subcode=36007)
        expiry = {"expires_in": number.expires_at - int(time.time())} if number.expires_at else {}
        return {"access_token": number.token, "token_type": "bearer"} | expiry

    def _renew(self, token, prefix):
        """The old token ends at once, which Meta does only when it expires."""
        holders, renewed = self._holders(token), prefix + secrets.token_hex(16)
        if not all(holder.renewable for holder in holders):
            raise GraphError(10, "This token cannot be refreshed.")
        for holder in holders:
            holder.renew(renewed)
        return {"access_token": renewed, "token_type": "bearer", "expires_in": SIXTY_DAYS}


class _Server(ThreadingHTTPServer):
    request_queue_size = 256


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def respond(self):
        graph, url = self.server.graph, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        query = dict(parse_qsl(url.query))
        try:
            status, headers, content = graph.answer(
                Request(self.command, graph.origin, url.path, query, self.headers, body)
            )
        except HangUp:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)
            return
        self.send_response(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)
        self.close_connection = "Content-Length" in headers

    do_GET = do_POST = do_DELETE = respond

    def log_message(self, format, *args):
        """Tests read `requests`."""
