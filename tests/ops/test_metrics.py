import re

from prometheus_client.parser import text_string_to_metric_families

from tests.support.fake_model import USAGE, Ai, FakeModel
from tests.support.gateway import ROOT, Api
from tests.support.metrics import Scrape
from tests.support.waiting import wait_for


def test_events_attempts_and_latency_are_counted(gateway, account, new_receiver):
    statuses = iter([500, 200, 200])
    receiver = new_receiver(lambda request: next(statuses))
    webhook_id = account.webhook(receiver.url, ["message.received"])["id"]
    account.receive()
    account.receive()
    wait_for(lambda: len(account.deliveries(status="success")) == 2)

    scrape = Scrape(gateway)
    assert scrape.by("event", "events_total", account_id=account.id) == {
        "connection.connected": 1,
        "chat.created": 1,
        "message.received": 2,
    }
    attempts = scrape.by("status", "delivery_attempts_total", webhook_id=webhook_id)
    assert attempts == {"success": 2, "failed": 1, "dead": 0}
    assert scrape.one("attempt_duration_seconds_count", webhook_id=webhook_id) == 3
    buckets = scrape.by("le", "delivery_latency_seconds_bucket", webhook_id=webhook_id)
    assert list(buckets.values()) == sorted(buckets.values())
    assert buckets["0.025"] <= 1 and buckets["+Inf"] == 2  # One waited 50 ms for its retry.
    assert 0.05 <= scrape.one("delivery_latency_seconds_sum", webhook_id=webhook_id) < 60
    assert scrape.one("delivery_backlog", webhook_id=webhook_id) == 0
    assert scrape.by("role", "processes") == {"serve": 1, "worker": 1}


def test_the_backlog_includes_what_waits_in_line_but_not_what_was_given_up(
    gateway, account, new_receiver
):
    receiver = new_receiver(lambda request: (503, b"", {"Retry-After": 3600}))
    plain, ordered, hopeless = (
        account.webhook(receiver.url, ["message.received"], **options)["id"]
        for options in ({}, {"ordered": True}, {"retry_count": 0})
    )
    for _ in range(3):
        account.receive()
    wait_for(lambda: sum(each["attempts"] for each in account.deliveries()) == 3 + 1 + 3)

    scrape = Scrape(gateway)
    assert scrape.by("webhook_id", "delivery_backlog") == {plain: 3, ordered: 3, hopeless: 0}
    ages = scrape.by("webhook_id", "delivery_backlog_age_seconds")
    assert 0 < ages[plain] < 60 and 0 < ages[ordered] < 60 and ages[hopeless] == 0
    assert scrape.one("delivery_lag_seconds", webhook_id=plain) == 0


def test_account_states_and_the_send_queue(gateway):
    name = 'Café "Sol"\\ {x=1}'
    lost, resting = gateway.account(name=name), gateway.account()
    gateway.post(f"{lost.path}/sandbox/connection", {"status": "error"})
    gateway.post(f"{resting.path}/disconnect")
    resting.send()

    scrape = Scrape(gateway)
    assert scrape.by("name", "account_info", account_id=lost.id) == {name: 1}
    states = scrape.by("status", "account_status", account_id=lost.id)
    assert states == {"created": 0, "pairing": 0, "connected": 0, "disconnected": 0, "error": 1}
    assert scrape.by("account_id", "account_down") == {lost.id: 1, resting.id: 0}
    assert scrape.by("account_id", "send_queue") == {lost.id: 0, resting.id: 1}


def test_ai_use(gateway, account, request):
    model = FakeModel()
    request.addfinalizer(model.close)
    Ai(account, model)
    account.receive()
    ours = {"account_id": account.id}
    assert wait_for(lambda: Scrape(gateway).by("status", "ai_replies_total", **ours)) == {"sent": 1}
    assert Scrape(gateway).by("kind", "ai_tokens_total", **ours) == {
        "prompt": USAGE["prompt_tokens"],
        "completion": USAGE["completion_tokens"],
    }


def test_a_token_needs_the_scope_and_sees_only_its_accounts(gateway, account, receiver):
    other = gateway.account()
    own = account.webhook(receiver.url)["id"]
    hidden = [other.id, other.webhook(receiver.url)["id"]]
    hidden.append(gateway.post("/v1/webhooks", {"url": receiver.url, "events": ["*"]})["id"])
    other.receive()

    def client(scope):
        limits = {"name": "Prometheus", "scopes": [scope], "account_ids": [account.id]}
        return Api(gateway.url, gateway.post("/v1/tokens", limits)["token"])

    Api(gateway.url).refused(401, "GET", "/metrics")
    client("events:read").refused(403, "GET", "/metrics")
    scrape = Scrape(client("metrics:read"))
    assert account.id in scrape.text and own in scrape.text
    assert [each for each in (*hidden, "processes", 'account_id=""') if each in scrape.text] == []


def test_the_docs_and_the_alert_rules_name_the_real_metrics(gateway):
    families = text_string_to_metric_families(Scrape(gateway).text)
    real = {each.name + "_total" * (each.type == "counter") for each in families}
    page = (ROOT / "docs/monitoring.md").read_text()
    assert {
        f"wa_gateway_{name}" for name in re.findall(r"^\| `(\w+)` \| [cgh]", page, re.M)
    } == real
    rules = (ROOT / "deploy/prometheus-rules.yaml").read_text()
    assert set(re.findall(r"wa_gateway_\w+", rules)) <= real
