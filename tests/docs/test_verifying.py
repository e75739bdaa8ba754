"""Runs the functions of docs/verifying.md, as they stand, in a receiver of each language."""

import subprocess
import sys

import httpx
import pytest

from tests.docs.pages import code_under
from tests.support.isolation import require_tool
from tests.support.processes import free_port
from tests.support.servers import is_listening
from tests.support.waiting import wait_for

TEXT = 'Olá, ça va? 👋🏽 مرحبا بالعالم \u2028 "/\\"'

# Each takes its secrets from the path, with commas between.
PYTHON = """
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        secrets = self.path[1:].split(",")
        self.send_response_only(204 if verify(body, self.headers, secrets) else 401)
        self.end_headers()

HTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
"""
NODE = """
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";

createServer(async (request, response) => {
  const secrets = request.url.slice(1).split(",");
  response.writeHead(verify(await buffer(request), request.headers, secrets) ? 204 : 401).end();
}).listen(Number(process.argv[2]), "127.0.0.1");
"""
PHP = """
$secrets = explode(',', substr($_SERVER['REQUEST_URI'], 1));
http_response_code(verify(file_get_contents('php://input'), $_SERVER, $secrets) ? 204 : 401);
"""
RECEIVERS = {
    "Python": ("receiver.py", PYTHON, [sys.executable, "{file}", "{port}"]),
    "Standard Webhooks": ("receiver.py", PYTHON, [sys.executable, "{file}", "{port}"]),
    "Node": ("receiver.mjs", NODE, ["node", "{file}", "{port}"]),
    "PHP": ("receiver.php", PHP, ["php", "-S", "127.0.0.1:{port}", "{file}"]),
}


@pytest.fixture(scope="module", params=RECEIVERS)
def accepts(request, tmp_path_factory):
    name, server, command = RECEIVERS[request.param]
    require_tool(command[0])
    file, port = tmp_path_factory.mktemp("receiver") / name, free_port()
    file.write_text(code_under("verifying.md", request.param) + server)

    def ask(delivery, *secrets, body=None, signature=None):
        headers = {
            name: signature if signature is not None and "signature" in name.lower() else value
            for name, value in delivery.headers.items()
            if "webhook" in name.lower()
        }
        url = f"http://127.0.0.1:{port}/{','.join(secrets)}"
        answer = http.post(url, content=body or delivery.body, headers=headers)
        return {204: True, 401: False}[answer.status_code]

    arguments = [part.format(file=file, port=port) for part in command]
    with subprocess.Popen(arguments) as process, httpx.Client(trust_env=False) as http:
        try:
            wait_for(lambda: is_listening(port), request.param)
            yield ask
        finally:
            process.kill()


def test_a_real_delivery_passes_and_a_changed_one_does_not(accepts, account, receiver):
    secret = account.webhook(receiver.url, ["message.received"])["secret"]
    account.receive(TEXT)
    (delivery,) = receiver.wait()
    assert delivery.json["data"]["body"] == TEXT

    assert accepts(delivery, secret)
    assert not accepts(delivery, secret, body=delivery.body.replace("á".encode(), "à".encode()))
    assert not accepts(delivery, "whsec_" + "0" * 64)
    assert not accepts(delivery, "")
    for signature in ("", "sha256=", "v1,!", b"sha256=" + b"\xe9" * 64):
        assert not accepts(delivery, secret, signature=signature)


def test_either_secret_passes_during_a_rotation(accepts, gateway, account, receiver):
    webhook = account.webhook(receiver.url, ["message.received"])
    rotate = f"/v1/webhooks/{webhook['id']}/rotate-secret"
    old, new = webhook["secret"], gateway.post(rotate, {"overlap_seconds": 600})["secret"]
    account.receive(TEXT)
    (during,) = receiver.wait()
    assert accepts(during, old)
    assert accepts(during, new)

    newest = gateway.post(rotate)["secret"]
    account.receive(TEXT)
    after = receiver.wait(2)[1]
    assert accepts(after, new, newest)
    assert not accepts(after, old, new)
