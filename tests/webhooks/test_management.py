import re

import pytest

from tests.support.isolation import require_isolation

URL = "http://localhost:3000/hook"


def test_create_read_change_delete(gateway, account):
    created = account.webhook(URL, ["message.received"])
    path, secret = f"{account.path}/webhooks/{created['id']}", created.pop("secret")

    assert re.fullmatch("whsec_[0-9a-f]{64}", secret)
    defaults = {
        "account_id": account.id,
        "name": "localhost",
        "retry_count": 5,
        "timeout_seconds": 15,
        "retry_on": "any",
        "max_concurrency": 32,
        "headers": {},
        "is_active": True,
        "ordered": False,
        "format": "gateway",
        "secret_prefix": secret[:12],
        "failure_count": 0,
        "disabled_reason": None,
        "last_delivery_at": None,
    }
    assert created.items() >= defaults.items()
    assert gateway.get(path) == created
    assert gateway.get(f"{account.path}/webhooks") == {"data": [created], "next_cursor": None}

    changed = gateway.patch(path, {"retry_count": 0})
    assert changed == created | {"retry_count": 0, "updated_at": changed["updated_at"]}

    elsewhere = f"{gateway.account().path}/webhooks/{created['id']}"
    assert gateway.refused(404, "GET", elsewhere)["code"] == "WEBHOOK_NOT_FOUND"
    assert gateway.request("DELETE", path).status_code == 204
    assert gateway.refused(404, "GET", path)["code"] == "WEBHOOK_NOT_FOUND"


@pytest.mark.parametrize(
    ("fields", "field", "advice"),
    [
        ({"url": "example.com/hook"}, "url", "https://example.com/hook"),
        ({"url": "ftp://localhost/"}, "url", "https://"),
        ({"url": "http://localhost:99999/"}, "url", "full URL"),
        ({"url": URL + "x" * 2048}, "url", "2048"),
        ({"url": "http://localhost/a\r\nHost: b"}, "url", "line break"),
        ({"url": "http://user:pass@localhost/"}, "url", "Authorization"),
        ({"events": ["message.recieved"]}, "events", "Did you mean message.received?"),
        ({"events": []}, "events", ">= 1"),
        ({"events": "*"}, "events", "a list"),
        ({"retry_count": 31}, "retry_count", "<= 30"),
        ({"retry_count": "three"}, "retry_count", "a whole number"),
        ({"timeout_seconds": 0}, "timeout_seconds", ">= 1"),
        ({"max_concurrency": 0}, "max_concurrency", ">= 1"),
        ({"max_concurrency": 513}, "max_concurrency", "<= 512"),
        ({"retry_on": "never"}, "retry_on", "any, transient"),
        ({"retries": 3}, "retries", "Unknown field"),
    ],
)
def test_bad_fields_are_named_with_the_fix(gateway, account, fields, field, advice):
    body = {"url": URL, "events": ["*"]} | fields
    error = gateway.refused(400, "POST", f"{account.path}/webhooks", body)
    [detail] = error["details"]
    assert (error["code"], detail["field"]) == ("VALIDATION_ERROR", field)
    assert advice in detail["message"]
    assert gateway.get(f"{account.path}/webhooks")["data"] == []


def test_a_private_host_needs_the_setting(gateway, account, new_gateway):
    require_isolation()  # The name is looked up.
    body = {"url": "http://n8n:5678/x", "events": ["*"]}
    error = gateway.refused(400, "POST", f"{account.path}/webhooks", body)
    assert "add n8n to GATEWAY_PRIVATE_TARGETS" in error["details"][0]["message"]

    allowing = new_gateway(GATEWAY_PRIVATE_TARGETS="n8n").start()
    account = allowing.account()
    account.webhook(body["url"], ["message.received"], retry_count=0)
    account.receive()
    assert account.wait_delivery("dead")["last_error"] == "DNS: the name n8n could not be resolved."
    allowing.refused(400, "POST", f"{account.path}/webhooks", body | {"url": URL})


def test_secrets_and_bodies_are_not_in_the_log_nor_secrets_on_disk(gateway, account, new_receiver):
    headers = {"Authorization": "Bearer hunter2hunter2"}
    failing = new_receiver(lambda request: 500)
    secret = account.webhook(failing.url, ["message.*"], headers=headers, retry_count=0)["secret"]
    account.receive("a private matter")
    account.wait_delivery("dead")

    stored = b"".join(path.read_bytes() for path in gateway.data.glob("gateway.db*"))
    assert b"a private matter" in stored or gateway.env.get("GATEWAY_DATABASE_URL")
    for hidden in (secret[12:], "hunter2hunter2", gateway.env["GATEWAY_ADMIN_PASSWORD"]):
        assert hidden.encode() not in stored + gateway.log.read_bytes()
    assert "a private matter" not in gateway.log.read_text()
