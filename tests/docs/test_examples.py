"""Runs the echo bots, and the commands of the README and the tutorial, as they stand."""

import re
import shlex
import sys

import pytest

from tests.docs.pages import code_under, commands
from tests.support.commands import running
from tests.support.gateway import CONTACT, ROOT, Api
from tests.support.isolation import require_isolation, require_tool
from tests.support.processes import free_port
from tests.support.qr_codes import scan
from tests.support.waiting import wait_for

TEXT = "Olá 👋 مرحبا"
# Without `site`, Python has only its standard library.
BOTS = {"echo_bot.py": [sys.executable, "-S"], "echo_bot.mjs": ["node"]}


def replies(account):
    return [each["body"] for each in account.messages() if each["direction"] == "outgoing"]


@pytest.mark.parametrize("name", BOTS)
def test_an_echo_bot_answers_each_message_once(name, gateway, account, tmp_path):
    require_tool(BOTS[name][0])
    port = free_port()
    url, command = f"http://127.0.0.1:{port}", [*BOTS[name], ROOT / "examples" / name]
    webhook = account.webhook(url, ["message.*"])
    token = gateway.post("/v1/tokens", {"name": name, "scopes": ["messages:send"]})
    env = {"PORT": str(port), "GATEWAY_URL": gateway.url, "GATEWAY_TOKEN": token["token"]}
    env["WEBHOOK_SECRET"] = webhook["secret"]

    def deliver_again():
        gateway.post(f"/v1/webhook-deliveries/{delivery['id']}/retry")

    with running(gateway, tmp_path, command, **env) as bot:
        bot.wait_text("Listening")
        account.receive(TEXT)
        (delivery,) = wait_for(
            lambda: account.deliveries(event_type="message.received", status="success")
        )
        deliver_again()
        bot.wait_text(f"{delivery['event_id']} dropped")
        forged = {"id": "evt_forged", "event": "message.received"}
        assert Api(url).request("POST", "/", forged).status_code == 401
        gateway.post(f"/v1/webhooks/{webhook['id']}/test", {"event_type": "message.received"})
        bot.wait_text("verified: message.received", times=2)

    # It forgets its ids, but sends the same Idempotency-Key.
    with running(gateway, tmp_path, command, **env) as bot:
        bot.wait_text("Listening")
        gateway.post(f"/v1/webhooks/{webhook['id']}/rotate-secret", {"overlap_seconds": 60})
        deliver_again()
        path = f"/v1/webhook-deliveries/{delivery['id']}"
        wait_for(lambda: gateway.get(path)["attempts"] == 3)
        assert gateway.get(path)["status_code"] == 204
        assert replies(account) == [f"You said: {TEXT}"]

        gateway.delete(f"/v1/tokens/{token['id']}")
        account.receive("It cannot answer this")
        bot.wait_text("UNAUTHENTICATED", times=2)


def test_the_php_bot_answers_each_message_once(gateway, account, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    command = [require_tool("php"), "-S", address, ROOT / "examples/echo_bot.php"]
    webhook = account.webhook(f"http://{address}", ["message.*"])
    token = gateway.with_token("messages:send")
    env = {"GATEWAY_URL": gateway.url, "GATEWAY_TOKEN": token.token}

    with running(gateway, tmp_path, command, WEBHOOK_SECRET=webhook["secret"], **env) as bot:
        bot.wait_text("started")
        account.receive(TEXT)
        (delivery,) = wait_for(
            lambda: account.deliveries(event_type="message.received", status="success")
        )
        path = f"/v1/webhook-deliveries/{delivery['id']}"
        gateway.post(f"{path}/retry")
        wait_for(lambda: gateway.get(path)["attempts"] == 2)
        assert gateway.get(path)["status_code"] == 204
        assert replies(account) == [f"You said: {TEXT}"]
        assert Api(f"http://{address}").request("POST", "/", {"id": "evt_1"}).status_code == 401

        gateway.delete(f"/v1/tokens/{token.token_id}")
        account.receive("It cannot answer this")
        bot.wait_text("UNAUTHENTICATED", times=2)


def test_the_tutorial_starts_with_the_commands_of_the_readme():
    pasted = code_under("../README.md", "For a first verified webhook")
    tutorial = "".join(commands("tutorial.md")[1:])
    assert tutorial.startswith(re.sub(r" +#.*", "", pasted).strip())


@pytest.mark.slow
def test_the_tutorial_ends_in_a_bot_on_a_linked_number(new_gateway, whatsapp, tmp_path):
    require_isolation()  # It uses the ports 3000 and 8000.
    require_tool("curl")
    gateway = new_gateway(GATEWAY_PORT=None, GATEWAY_RETRY_SCHEDULE="1s", **whatsapp.environment)
    gateway.http.base_url = "http://127.0.0.1:8000"
    gateway.start()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "run").write_text(f'#!/bin/sh\nexec {shlex.join(gateway.command)} "$@"\n')
    (tmp_path / "run").chmod(0o700)
    owner, customer = whatsapp.phone(), whatsapp.phone()
    # The reader puts in the id that was printed, and the number of their other phone.
    script = "".join(commands("tutorial.md")[1:]) + "wait"
    script = script.replace("acc_…", "$(sed -n 's/^Created the linked account shop: //p' stdout)")
    script = script.replace("+1 555 010 0001", f"+{customer.number}")

    with running(gateway, tmp_path, ["sh", "-ec", script]) as terminal:
        for line in (
            "Created the sandbox",
            "Created the webhook",
            "Created the token",
            "Listening",
        ):
            terminal.wait_text(line)
        terminal.wait_text("verified: message.received")
        terminal.wait_text(f"{CONTACT}  received")
        terminal.wait_text("Created the linked account")
        owner.scan(scan(terminal, 1))
        terminal.wait_text(f"shop is connected as {owner.number}.")
        terminal.wait_text('"status":"queued"')
        assert customer.receive().text == "Your order is ready"
        customer.send(owner, "Hello")
        assert customer.receive().text == "You said: Hello"
