import json

import pytest

from tests.support.gateway import NOWHERE
from tests.support.linked_accounts import link
from tests.support.mailbox import Mailbox
from tests.support.processes import free_port
from tests.support.waiting import wait_for


def examine(gateway, *arguments, **env):
    """The messages by level and topic."""
    done = gateway.cli("doctor", "--json", *arguments, **env)
    assert done.stderr == ""
    report, found = json.loads(done.stdout), {"ok": {}, "warning": {}, "problem": {}}
    for each in report["findings"]:
        topics = found[each["level"]]
        topics[each["topic"]] = topics.get(each["topic"], "") + each["message"]
    assert report["ok"] == (done.returncode == 0) == (not found["problem"])
    return found


def test_a_sound_installation_passes_and_its_email_can_be_tried(gateway):
    with Mailbox().serving(port := free_port()) as mailbox:
        smtp = {"GATEWAY_SMTP_URL": f"smtp://127.0.0.1:{port}"}
        found = examine(gateway, "--email", "me@example.com", **smtp)
    assert found["problem"] == {}
    assert {"Server", "Redis", "Workers", "Database", "Linked devices"} <= found["ok"].keys()
    assert [each["To"] for each in mailbox.messages] == ["me@example.com"]


def test_what_fails_at_work_is_named(gateway, whatsapp, account, new_receiver):
    webhook = account.webhook(new_receiver(lambda request: 500).url, retry_count=0)
    gateway.post(f"{account.path}/sandbox/connection", {"status": "error", "message": "Banned."})
    wait_for(lambda: account.deliveries(status="dead"))
    linked = link(gateway, whatsapp)
    gateway.post(f"{linked.path}/disconnect")
    wait_for(lambda: not gateway.children(linked.id))
    (gateway.data / "accounts" / linked.id / "store.db").unlink()

    found = examine(
        gateway,
        "--email=me@example.com",
        GATEWAY_RETENTON_DAYS="3",
        GATEWAY_SMTP_URL="smtp://127.0.0.1:9",
        GATEWAY_REDIS_URL="redis://127.0.0.1:9",
        PUBLIC_API_URL=NOWHERE,
    )
    assert found["problem"].keys() == {"Accounts", "Email", "Redis", "Webhooks"}
    assert f"{account.id}) is down, since" in found["problem"]["Accounts"]
    assert f"{linked.id}) are missing" in found["problem"]["Accounts"]
    assert "Did you mean GATEWAY_RETENTION_DAYS?" in found["warning"]["Settings"]
    assert webhook["id"] in found["warning"]["Webhooks"]
    assert "PUBLIC_API_URL" in found["warning"]["Public URL"]


@pytest.mark.slow
def test_before_the_first_start_and_when_it_cannot_start(new_gateway, receiver):
    gateway = new_gateway(GATEWAY_DATABASE_URL=None, GATEWAY_WORKERS="0")
    assert examine(gateway)["warning"].keys() >= {"Server", "Database"}
    assert not gateway.data.exists()
    assert "GATEWAY_PORT" in examine(gateway, GATEWAY_PORT="http")["problem"]["Settings"]
    gateway.start("/healthz")
    assert examine(gateway)["problem"].keys() == {"Workers"}
    gateway.stop()

    (gateway.data / "secret.key").chmod(0o644)
    found = examine(gateway, GATEWAY_SECRET_KEY="x" * 32, GATEWAY_PORT=str(receiver.port))
    assert "secret key" in found["problem"]["Database"]
    assert "GATEWAY_PORT" in found["problem"]["Server"]
    assert "chmod go=" in found["warning"]["Permissions"]
    with (gateway.data / "gateway.db").open("r+b") as file:
        file.write(b"scribbles" * 100)
    assert "restore a backup" in examine(gateway)["problem"]["Database"]
    assert "Cannot start" in gateway.cli("serve").stderr
