import json
import re
import signal

import pytest
from standardwebhooks import Webhook

from tests.support.gateway import ADMIN
from tests.support.processes import free_port

SECRET = "whsec_" + "ab" * 32
RECEIVED = ("--event", "message.received")


def bodies(receiver):
    return [event["data"]["body"] for event in receiver.events()]


def test_a_forward_is_the_same_as_a_delivery(gateway, account, new_receiver, start):
    bot, laptop = new_receiver(), new_receiver()
    account.receive("Before")
    account.webhook(bot.url, ["message.received"])
    listening = start(gateway, "listen", "--forward-to", f"{laptop.port}/hook/", *RECEIVED)
    listening.wait_text("Listening")
    account.receive("Olá 👋 مرحبا \x1b[2J")

    (real,), (forwarded,) = bot.wait(), laptop.wait()
    assert (forwarded.path, forwarded.body) == ("/hook/", real.body)
    assert forwarded.headers.keys() == real.headers.keys()
    secret = re.search(r"whsec_\w+", listening.stderr)[0]
    assert Webhook(secret).verify(forwarded.body, dict(forwarded.headers)) == real.json
    assert listening.stdout.endswith("from 15550100001: Olá 👋 مرحبا \\x1b[2J\n")


def test_it_waits_for_the_receiver_and_resumes_where_it_stopped(
    gateway, account, new_receiver, start
):
    port = free_port()
    command = ("listen", "-f", f"127.0.0.1:{port}", "--json", *RECEIVED)
    first = start(gateway, *command, WEBHOOK_SECRET=SECRET)
    first.wait_text("Listening")
    account.receive("One")
    first.wait_text("Waiting for it")
    first.process.send_signal(signal.SIGINT)
    assert first.wait_exit() == 0
    assert SECRET not in first.stderr

    account.receive("Two")
    cursor = re.search(r"--after (\w+)", first.stderr)[1]
    second = start(gateway, *command, "--after", cursor, "--secret", SECRET)
    second.wait_text("Waiting for it")
    laptop = new_receiver(lambda request: 500 if b"One" in request.body else 200, port=port)
    last = laptop.wait(4)[-1]
    assert bodies(laptop) == ["One", "One", "One", "Two"]
    printed = json.loads(second.stdout.splitlines()[-1])
    assert Webhook(SECRET).verify(last.body, dict(last.headers)) == printed


@pytest.mark.slow
def test_it_outlives_a_restart_and_its_jwt(new_gateway, receiver, start):
    gateway = new_gateway().start()
    account = gateway.account()
    listening = start(gateway, "listen", "-f", receiver.url, *RECEIVED)
    listening.wait_text("Listening")
    account.receive("Before")
    receiver.wait()

    gateway.kill()
    listening.wait_text("Lost the connection")
    listening.process.send_signal(signal.SIGSTOP)
    gateway.start()
    change = {"current_password": ADMIN["password"], "new_password": "it ends every earlier JWT"}
    gateway.token = gateway.post("/v1/auth/password", change)["access_token"]
    account.receive("Meanwhile")
    listening.process.send_signal(signal.SIGCONT)
    receiver.wait(2)
    assert bodies(receiver) == ["Before", "Meanwhile"]


def test_it_shows_a_line_for_any_event_and_ends_with_its_token(gateway, account, start):
    token = gateway.post("/v1/tokens", {"name": "listen", "scopes": ["events:read"]})
    listening = start(gateway, "listen", GATEWAY_TOKEN=token["token"])
    listening.wait_text("Listening")
    account.send("Hi")
    listening.wait_text("chat.created  15550100001@s.whatsapp.net")
    listening.wait_text("message.read  to 15550100001: Hi")
    gateway.delete(f"/v1/tokens/{token['id']}")
    assert listening.wait_exit() == 4


@pytest.mark.parametrize(
    ("option", "value", "code", "advice"),
    [
        ("--event", "message.recieved", 1, "Did you mean message.received?"),
        ("--after", "yesterday", 1, "after: Give an event's id"),
        ("--secret", "hunter2", 2, "whsec_"),
        ("--forward-to", "ftp://localhost", 2, "http://"),
    ],
)
def test_a_bad_option_is_refused_at_once(cli, option, value, code, advice):
    assert advice in cli("listen", option, value, exits=code).stderr
