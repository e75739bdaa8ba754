import hmac
import json
import re
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support.isolation import require_tool
from tests.support.processes import free_port


def signature(secret, request):
    return "sha256=" + hmac.digest(secret.encode(), request.body, "sha256").hex()


def test_a_webhook_from_its_form_to_its_deletion(tab, gateway, account, receiver):
    tab.follow("Webhooks").follow("Add a webhook").tick("message.received", False)
    tab.field("Account").select_option("Test sandbox")
    tab.unfold("Retries, order").tick("Keep each chat's events in order")
    tab.fill({"URL": receiver.url, "Name": "Order bot", "Retries": "many"})
    tab.fill({"Custom headers": "Authorization: Bearer abc\nX-Shop: 7"}).press("Add the webhook")
    tab.sees("Choose at least one.").sees_error("Retries", "Give a whole number.")
    tab.unfold("message").tick("message.*").fill({"Retries": "2"}).press("Add the webhook")

    secret = tab.copied("Copy the signing secret")
    (created,) = gateway.get("/v1/webhooks")["data"]
    assert (created["events"], created["retry_count"], created["ordered"]) == (
        ["message.*"],
        2,
        True,
    )
    assert (created["account_id"], created["catch_up"]) == (account.id, True)
    tab.field("Event").select_option("message.sent")
    tab.press("Send a test").sees("The receiver answered 200 to message.sent", "#test-result")
    assert receiver.requests[0].headers["X-Webhook-Signature"] == signature(
        secret, receiver.requests[0]
    )
    tab.sees(secret).page.reload()
    assert secret not in tab.page.content()

    tab.follow("Settings").press("Save").sees("Settings saved.")
    (saved,) = gateway.get("/v1/webhooks")["data"]
    changed = {name for name in saved if saved[name] != created[name]}
    assert changed == {"updated_at", "last_delivery_at"}

    tab.follow("Signing").confirm("Rotate the secret")
    new_secret = tab.sees("The previous secret is valid").copied("Copy the new secret")
    account.receive()
    request = receiver.wait(2)[1]
    assert request.headers["X-Webhook-Signature-Next"] == signature(new_secret, request)
    assert request.headers["Authorization"] == "Bearer abc"

    tab.confirm("Pause").sees("Paused", "#head")
    account.receive("While it was off")
    tab.press("Turn on").press("Resend").sees("1 delivery queued")
    receiver.wait_event("message.received", body="While it was off")

    tab.follow("Settings").confirm("Delete the webhook").sees("No webhooks yet")


@pytest.mark.slow
def test_the_keebai_format_and_copying_over_plain_http(tab, gateway, receiver):
    tab.page.add_init_script(
        "window.clipboard = navigator.clipboard; delete Navigator.prototype.clipboard"
    )
    tab.open("/webhooks/new").follow("Use its format and events").sees("Keebai's format")
    tab.fill({"URL": receiver.url}).press("Add the webhook")
    tab.press("Copy the signing secret").sees("Copied", "#announcer")
    (webhook,) = gateway.get("/v1/webhooks")["data"]
    assert tab.page.evaluate("clipboard.readText()").startswith(webhook["secret_prefix"])
    assert (webhook["format"], webhook["retry_on"]) == ("keebai", "transient")
    assert webhook["events"] == ["whatsapp.message.received"]


@pytest.mark.slow
def test_deliveries_are_followed_filtered_and_found_by_id(tab, account, new_receiver):
    bot = new_receiver(lambda request: 500 if b"poison" in request.body else 200)
    account.webhook(bot.url, ["message.received"], retry_count=0)
    tab.follow("Deliveries").sees("No deliveries yet")
    account.receive("fine")
    account.receive("poison")
    tab.sees("Dead", "table").sees("Delivered", "table")

    tab.field("Status").select_option("Dead")
    expect(tab.page.locator("tbody tr")).to_have_count(1)
    dead = account.wait_delivery("dead")
    for typed in (dead["event_id"], f' "{dead["attempt_log"][0]["id"]}" ', "evt_unknown"):
        tab.open("/deliveries").fill({"Search by phone number or id": typed})
        with tab.page.expect_navigation():
            tab.page.keyboard.press("Enter")
        assert (dead["id"] in tab.page.content()) == (typed != "evt_unknown")
    tab.sees("No delivery matches")


def test_a_failed_delivery_is_read_repeated_and_retried(gateway, new_tab, account, new_receiver):
    bot = new_receiver(lambda request: (401, b"<script>alert(1)</script> wrong signature"))
    account.webhook(bot.url, ["message.received"], retry_count=1, headers={"X-Api-Key": "k3y"})
    account.receive("It's $(date) `now` \\ مرحبا")
    dead = account.wait_delivery("dead")
    tab = new_tab(gateway.url, timezone_id="Asia/Kathmandu").log_in(
        path=f"/deliveries/{dead['id']}"
    )

    tab.sees("The receiver refused the request's authentication").sees("401 Unauthorized").sees(
        "Attempt 2"
    )
    tab.sees("<script>alert(1)</script> wrong signature").sees("مرحبا", "#payload")
    local = datetime.fromisoformat(dead["created_at"]).astimezone(ZoneInfo("Asia/Kathmandu"))
    tab.sees(f"{local:%H:%M:%S}", "#queued")
    for name in ("X-Webhook-Signature", "webhook-signature", "X-Webhook-Timestamp"):
        tab.sees(bot.requests[1].headers[name], "#headers")
    assert "k3y" not in tab.page.content()

    require_tool("curl")
    subprocess.run(["sh", "-c", tab.copied("Copy as curl") + " -s --noproxy '*'"], check=True)
    first, _, by_hand = bot.requests
    assert by_hand.body == first.body
    assert by_hand.headers["X-Webhook-Signature"] == first.headers["X-Webhook-Signature"]

    bot.reply = lambda request: 204
    tab.press("Retry now").sees("204 No Content").sees("Delivered", "#head")
    expect(tab.page.locator("#advice")).to_have_count(0)


@pytest.mark.slow
def test_the_advice_fits_the_failure(tab, account, new_receiver):
    hanging = new_receiver(lambda request: hanging.closing.wait() and None)
    busy = new_receiver(lambda request: (429, b"", {"Retry-After": "600"}))
    advice_by_url = {
        f"http://127.0.0.1:{free_port()}": "The receiver could not be reached",
        busy.url.replace("http:", "https:"): "The secure connection failed",
        hanging.url: "The receiver did not answer in time",
        busy.url: re.compile(r"rate limit was reached.*Next attempt in 10 min", re.DOTALL),
    }
    advice = {
        account.webhook(url, ["message.received"], timeout_seconds=1)["id"]: words
        for url, words in advice_by_url.items()
    }
    account.receive()
    assert len(account.deliveries()) == len(advice)
    for delivery in account.deliveries():
        tab.open(f"/deliveries/{delivery['id']}").sees(advice[delivery["webhook_id"]])
    tab.follow("Overview").sees("is failing").sees("1 delivery waiting for a retry")


_CALLS = {
    "Python": """
import json, sys
body, headers, *secrets = json.loads(sys.argv[1])
print(json.dumps([is_authentic(body.encode(), headers, secret) for secret in secrets]))""",
    "Node": """
const [body, sent, ...secrets] = JSON.parse(process.argv[1]);
const headers = Object.fromEntries(Object.entries(sent).map(([k, v]) => [k.toLowerCase(), v]));
console.log(JSON.stringify(secrets.map((secret) => isAuthentic(body, headers, secret))));""",
    "PHP": """
$given = json_decode($argv[1], true);
foreach ($given[1] as $k => $v) $server['HTTP_' . strtoupper(strtr($k, '-', '_'))] = $v;
$check = fn ($secret) => is_authentic($given[0], $server, $secret);
echo json_encode(array_map($check, array_slice($given, 2)));
""",
}


@pytest.mark.parametrize("event", ["message.received", "whatsapp.message.received"])
@pytest.mark.slow
def test_the_snippets_accept_both_secrets_and_no_other(tab, gateway, account, receiver, event):
    webhook = account.webhook(receiver.url, [event])
    rotated = gateway.post(f"/v1/webhooks/{webhook['id']}/rotate-secret", {"overlap_seconds": 600})
    account.receive("héllo")
    (request,) = receiver.wait()
    secrets = [webhook["secret"], rotated["secret"], "whsec_wrong"]
    given = json.dumps([request.body.decode(), dict(request.headers), *secrets])
    commands = {
        "Python": [sys.executable, "-c"],
        "Node": [require_tool("node"), "--input-type=module", "-e"],
        "PHP": [require_tool("php"), "-r"],
    }
    tab.open(f"/webhooks/{webhook['id']}/signing")
    for language, command in commands.items():
        tab.page.get_by_text(language, exact=True).click()
        program = tab.copied(f"Copy the {language} code") + _CALLS[language]
        assert json.loads(subprocess.check_output([*command, program, given])) == [
            True,
            True,
            False,
        ]
