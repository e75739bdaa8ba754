"""Runs the echo bots, and the first commands of the README, as they stand."""

import shlex
import sys

import pytest

from tests.docs.pages import code_under
from tests.support.commands import running
from tests.support.gateway import ROOT, Api
from tests.support.isolation import require_isolation, require_tool
from tests.support.processes import free_port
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


def test_the_pasted_commands_end_in_a_verified_webhook(new_gateway, tmp_path):
    require_isolation()  # They use the ports 3000 and 8000.
    gateway = new_gateway(GATEWAY_PORT=None, GATEWAY_RETRY_SCHEDULE="1s")
    gateway.http.base_url = "http://127.0.0.1:8000"
    gateway.start()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "run").write_text(f'#!/bin/sh\nexec {shlex.join(gateway.command)} "$@"\n')
    (tmp_path / "run").chmod(0o700)
    script = code_under("../README.md", "For a first verified webhook") + "echo finished; wait"

    with running(gateway, tmp_path, ["sh", "-ec", script]) as terminal:
        terminal.wait_text("finished")
        terminal.wait_text("verified: message.received")
        wait_for(lambda: "You said: Hello" in gateway.cli("messages").stdout)
