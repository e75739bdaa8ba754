import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.gateway import NOWHERE
from tests.support.waiting import wait_for


def listed(gateway, token_id):
    return next((t for t in gateway.get("/v1/tokens")["data"] if t["id"] == token_id), None)


def test_a_token_is_shown_once_stored_hashed_and_revoked_at_once(gateway, account):
    bot = gateway.with_token("accounts:read", account_ids=[account.id])
    assert re.fullmatch("wag_pk_[0-9a-f]{64}", bot.token)
    shown = listed(gateway, bot.token_id)
    assert "token" not in shown
    assert (shown["token_prefix"], shown["last_used_at"]) == (bot.token[:12], None)

    identity = bot.get("/v1/auth/me")
    assert (identity["scopes"], identity["account_ids"]) == (["accounts:read"], [account.id])
    first_use = listed(gateway, bot.token_id)["last_used_at"]
    assert bot.get(account.path)["id"] == account.id
    assert listed(gateway, bot.token_id)["last_used_at"] == first_use is not None
    files = [*gateway.data.glob("gateway.db*"), gateway.log]
    assert not any(bot.token[12:].encode() in path.read_bytes() for path in files)

    gateway.delete(f"/v1/tokens/{bot.token_id}")
    assert "revoked" in bot.refused(401, "GET", account.path)["message"]
    assert listed(gateway, bot.token_id) is None
    assert gateway.refused(404, "DELETE", f"/v1/tokens/{bot.token_id}")["code"] == "TOKEN_NOT_FOUND"


def test_a_token_expires(gateway):
    soon = datetime.now(UTC) + timedelta(seconds=1.5)
    bot = gateway.with_token("accounts:read", expires_at=soon.isoformat())
    wait_for(lambda: bot.request("GET", "/v1/accounts").status_code == 401, "the expiry")
    assert datetime.now(UTC) >= soon - timedelta(milliseconds=1)
    assert "expired" in bot.refused(401, "GET", "/v1/accounts")["message"]


def test_deleting_its_only_account_does_not_widen_a_token(gateway, account):
    bot = gateway.with_token("accounts:read", account_ids=[account.id])
    gateway.account()
    gateway.delete(account.path)
    assert bot.get("/v1/accounts")["data"] == []


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        ({"name": " "}, "who uses"),
        ({"scopes": []}, ">= 1"),
        ({"scopes": ["messages:write"]}, "messages:send"),
        ({"account_ids": []}, "leave this out"),
        ({"account_ids": ["acc_nope"]}, "GET /v1/accounts"),
        ({"expires_at": "next week"}, "2026-05-25"),
        ({"expires_at": "2020-01-01"}, "future"),
    ],
)
def test_bad_fields_are_named_with_the_fix(gateway, fields, advice):
    body = {"name": "Bot", "scopes": ["events:read"]} | fields
    [detail] = gateway.refused(400, "POST", "/v1/tokens", body)["details"]
    assert detail["field"].startswith(*fields)
    assert advice in detail["message"]


def test_each_token_has_its_own_rate_limit(new_gateway):
    gateway = new_gateway(GATEWAY_RATE_LIMIT="30", GATEWAY_WORKERS="0").start("/healthz")
    busy, quiet = gateway.with_token("accounts:read"), gateway.with_token("accounts:read")
    for _ in range(30):
        busy.get("/v1/accounts")
    refusal = wait_for(lambda: (now := busy.request("GET", "/v1/accounts")).is_error and now)
    assert (refusal.status_code, refusal.json()["error"]["code"]) == (429, "RATE_LIMIT_EXCEEDED")
    assert refusal.headers["Retry-After"] in ("1", "2")
    quiet.get("/v1/accounts")
    wait_for(lambda: busy.request("GET", "/v1/accounts").is_success, "room to return")


def test_payloads_and_recovery_need_the_scope_for_events(gateway, account, receiver):
    path = f"/v1/webhooks/{account.webhook(receiver.url)['id']}"
    account.receive()
    delivery = f"/v1/webhook-deliveries/{account.wait_delivery('success')['id']}"
    manager = gateway.with_token("webhooks:read", "webhooks:manage")
    reader = gateway.with_token("webhooks:read", "events:read")

    assert manager.get(delivery)["payload"] is None
    assert reader.get(delivery)["payload"]["account_id"] == account.id
    assert "response_body" not in reader.get(delivery)["attempt_log"][0]
    manager.refused(403, "POST", f"{path}/recover", {"since": "2020-01-01"})
    manager.post(f"{delivery}/retry")
    manager.patch(path, {"url": receiver.url.replace("127.0.0.1", "localhost")})
    assert "events:read" in manager.refused(403, "POST", f"{delivery}/retry")["message"]


def test_qr_codes_reach_only_those_who_may_pair(gateway, account):
    bot = gateway.with_token("webhooks:read", "webhooks:manage", "events:read")
    bots = bot.post(f"{account.path}/webhooks", {"url": NOWHERE, "events": ["connection.*"]})
    admins, taken_over = (account.webhook(NOWHERE, ["connection.*"]) for _ in range(2))
    assert not bot.patch(f"/v1/webhooks/{taken_over['id']}", {"url": NOWHERE + "/b"})[
        "gets_qr_codes"
    ]
    assert (bots["gets_qr_codes"], admins["gets_qr_codes"]) == (False, True)

    gateway.post(f"{account.path}/sandbox/connection", {"status": "pairing"})

    [delivery] = account.deliveries(event_type="connection.qr")
    assert delivery["webhook_id"] == admins["id"]
    assert bot.get(f"/v1/webhook-deliveries/{delivery['id']}")["payload"] is None
    bot.refused(403, "POST", f"/v1/webhook-deliveries/{delivery['id']}/retry")
    for client, sees in (
        (bot, False),
        (gateway.with_token("events:read", "accounts:manage"), True),
    ):
        events = client.get("/v1/events", account_id=account.id)["data"]
        assert ("connection.qr" in [event["event"] for event in events]) is sees
    bot.refused(403, "GET", "/v1/events?events=connection.qr")
