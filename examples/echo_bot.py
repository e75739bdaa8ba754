"""A bot that repeats each private text message. It needs only Python. See docs/bots.md.

export WEBHOOK_SECRET=$(./run webhooks new http://127.0.0.1:3000)
GATEWAY_TOKEN=$(./run tokens new echo --scope messages:send) python3 examples/echo_bot.py
"""

import hmac
import json
import os
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

GATEWAY_URL = os.environ.get("GATEWAY_URL", "http://127.0.0.1:8000").rstrip("/")
GATEWAY_TOKEN = os.environ.get("GATEWAY_TOKEN", "")
SECRET = os.environ.get("WEBHOOK_SECRET", "")
# In a container, set HOST=0.0.0.0.
HOST = os.environ.get("HOST", "127.0.0.1")
PORT = int(os.environ.get("PORT", "3000"))
MAX_BODY_BYTES = 1 << 20
IDS_KEPT = 10_000

# The ids of the latest events, oldest first. A real bot keeps them in its database.
handled: dict[str, None] = {}
handled_lock = threading.Lock()


def is_signed(body: bytes, signatures: list[str]) -> bool:
    expected = "sha256=" + hmac.new(SECRET.encode(), body, "sha256").hexdigest()
    return any(hmac.compare_digest(expected.encode(), given.encode()) for given in signatures)


def handle(event: dict) -> None:
    if event["id"] in handled:
        print(f"{event['id']} dropped: a repeat", flush=True)
        return
    print(f"{event['id']} verified: {event['event']}", flush=True)
    message = event["data"]
    if (
        event["event"] == "message.received"
        and message["type"] == "text"
        and message["chat_type"] == "private"
        and not message.get("_test")
    ):
        reply(event, f"You said: {message['body']}")
    # Only now, so that an event whose reply failed is handled when it comes again.
    with handled_lock:
        handled[event["id"]] = None
        if len(handled) > IDS_KEPT:
            del handled[next(iter(handled))]


def reply(event: dict, text: str) -> None:
    request = urllib.request.Request(
        f"{GATEWAY_URL}/v1/accounts/{event['account_id']}/messages",
        data=json.dumps({"to": event["data"]["chat_id"], "body": text}).encode(),
        headers={
            "Authorization": f"Bearer {GATEWAY_TOKEN}",
            "Content-Type": "application/json",
            # One reply for one event, even if this bot restarts and forgets its ids.
            "Idempotency-Key": event["id"],
        },
    )
    try:
        urllib.request.urlopen(request, timeout=10).close()
    except urllib.error.HTTPError as error:
        raise OSError(error.read().decode(errors="replace")) from None


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        self.send_response_only(self.receive())
        self.end_headers()

    def receive(self) -> int:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > MAX_BODY_BYTES:
            return 413
        body = self.rfile.read(int(length))
        # While a secret is being rotated, the new one signs the second header.
        names = ("X-Webhook-Signature", "X-Webhook-Signature-Next")
        if not is_signed(body, [self.headers.get(name, "") for name in names]):
            print("Refused a request: its signature is not WEBHOOK_SECRET's", flush=True)
            return 401
        try:
            handle(json.loads(body))
        except OSError as error:
            print(f"Could not reply, so the gateway will try again: {error}", flush=True)
            return 500
        return 204


class Server(ThreadingHTTPServer):
    # Deliveries come many at once, and the default is 5.
    request_queue_size = 128


if __name__ == "__main__":
    if not (SECRET and GATEWAY_TOKEN):
        raise SystemExit("Set WEBHOOK_SECRET and GATEWAY_TOKEN, as the top of this file shows.")
    server = Server((HOST, PORT), Webhook)
    print(f"Listening on http://{HOST}:{PORT}", flush=True)
    server.serve_forever()
