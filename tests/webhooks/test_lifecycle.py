import hmac
import threading

import pytest
from sqlalchemy import func, select
from standardwebhooks import Webhook

from gateway.core.events.log import NewEvent, emit
from gateway.db.tables.webhooks import deliveries, webhooks
from gateway.model.events import CATALOGUE
from tests.support.gateway import CONTACT, NOWHERE
from tests.support.storage import write_beside
from tests.support.waiting import wait_for

RECEIVED = ["message.received"]
COME_BACK_IN_AN_HOUR = 503, b"", {"Retry-After": 3600}
LID, GROUP = "100000000000001@lid", "120363000000000001@g.us"


def path_of(webhook):
    return f"/v1/webhooks/{webhook['id']}"


def retry(gateway, delivery):
    return gateway.post(f"/v1/webhook-deliveries/{delivery['id']}/retry")


def signature(secret, request):
    return "sha256=" + hmac.new(secret.encode(), request.body, "sha256").hexdigest()


def rows_of(gateway, webhook):
    counts = (
        select(func.count()).where(webhooks.c.id == webhook["id"]),
        select(func.count()).where(deliveries.c.webhook_id == webhook["id"]),
    )
    return write_beside(gateway, lambda tx: sum(map(tx.scalar, counts)))[0]


def test_rotation_at_once_and_with_an_overlap(gateway, account, receiver):
    webhook = account.webhook(receiver.url)
    path = f"{account.path}/webhooks/{webhook['id']}"

    def delivery():
        count = len(receiver.requests)
        gateway.post(f"{path}/test")
        return receiver.wait(count + 1)[-1]

    old = gateway.post(f"{path}/rotate-secret")["secret"]
    request = delivery()
    assert old != webhook["secret"]
    assert request.headers["X-Webhook-Signature"] == signature(old, request)
    assert "X-Webhook-Signature-Next" not in request.headers

    rotated = gateway.post(f"{path}/rotate-secret", {"overlap_seconds": 604_800})
    new, request = rotated["secret"], delivery()
    assert (rotated["secret_prefix"], "secret" in gateway.get(path)) == (new[:12], False)
    assert request.headers["X-Webhook-Signature"] == signature(old, request)
    assert request.headers["X-Webhook-Signature-Next"] == signature(new, request)
    for secret in (old, new):
        assert Webhook(secret).verify(request.body, dict(request.headers)) == request.json

    last = gateway.post(f"{path}/rotate-secret", {"overlap_seconds": 1})["secret"]
    wait_for(lambda: gateway.get(path)["previous_secret_expires_at"] is None, "the overlap's end")
    request = delivery()
    assert request.headers["X-Webhook-Signature"] == signature(last, request)
    assert " " not in request.headers["webhook-signature"]
    error = gateway.refused(400, "POST", f"{path}/rotate-secret", {"overlap_seconds": 604_801})
    assert error["details"][0]["field"] == "overlap_seconds"


def test_a_test_event_goes_to_its_webhook_alone(gateway, account, receiver):
    start = gateway.get("/v1/events", after="now")["next_cursor"]
    tested, other = account.webhook(receiver.url, ["chat.*"]), account.webhook(NOWHERE)

    answer = gateway.request("POST", f"{path_of(tested)}/test")
    assert (answer.status_code, answer.json()["accepted"]) == (202, True)
    event = receiver.wait_event("chat.created", _test=True)
    assert (event["id"], event["account_id"]) == (answer.json()["event_id"], account.id)
    for kind in gateway.get("/v1/event-types")["data"]:
        gateway.post(f"{path_of(tested)}/test", {"event_type": kind["name"]})
        assert receiver.wait_event(kind["name"])["data"] == kind["example"] | {"_test": True}

    assert gateway.get("/v1/events", after=start, wait=0)["data"] == []
    recovery = gateway.post(f"{path_of(other)}/recover", {"since": tested["created_at"]})
    wait_for(lambda: gateway.get(f"{path_of(other)}/recoveries/{recovery['id']}")["finished_at"])
    assert account.deliveries(webhook_id=other["id"]) == []
    error = gateway.refused(400, "POST", f"{path_of(tested)}/test", {"event_type": "chat.creatd"})
    assert "Did you mean chat.created?" in error["details"][0]["message"]
    gateway.patch(path_of(tested), {"is_active": False})
    assert gateway.refused(409, "POST", f"{path_of(tested)}/test")["code"] == "WEBHOOK_DISABLED"


def test_a_manual_retry_is_one_more_attempt(gateway, account, new_receiver):
    answers = iter([500, 500, 500, 200, 200])
    receiver = new_receiver(lambda request: next(answers))
    account.webhook(receiver.url, RECEIVED, retry_count=1)
    account.receive()

    assert retry(gateway, account.wait_delivery("dead"))["next_attempt_at"]
    dead = account.wait_delivery("dead")
    assert dead["attempts"] == 3
    retry(gateway, dead)
    retry(gateway, account.wait_delivery("success"))
    assert len({request.body for request in receiver.wait(5)}) == 1


def test_a_retry_during_an_attempt_does_not_double_it(gateway, account, new_receiver):
    go = threading.Event()
    receiver = new_receiver(lambda request: go.wait() and 200)
    account.webhook(receiver.url, RECEIVED)
    account.receive("slow")
    receiver.wait()
    retry(gateway, account.deliveries()[0])
    account.receive("next")
    receiver.wait_event("message.received", body="next")
    go.set()
    wait_for(lambda: len(account.deliveries(status="success")) == 2)
    assert len(receiver.requests) == 2


@pytest.mark.parametrize(("status", "attempts"), [(404, 1), (408, 2), (429, 2), (500, 2)])
def test_transient_gives_up_on_a_refusal(account, new_receiver, status, attempts):
    receiver = new_receiver(lambda request: status)
    account.webhook(receiver.url, RECEIVED, retry_on="transient", retry_count=1)
    account.receive()
    [last] = wait_for(lambda: [d for d in account.deliveries() if not d["next_attempt_at"]])
    assert (last["attempts"], last["status"]) == (attempts, "dead" if attempts == 2 else "failed")


def test_a_change_applies_to_waiting_deliveries(gateway, account, receiver, new_receiver):
    broken = new_receiver(lambda request: COME_BACK_IN_AN_HOUR)
    path = path_of(account.webhook(broken.url, RECEIVED))
    account.receive()
    waiting = account.wait_delivery("failed")

    changes = {"url": receiver.url, "headers": {"X-Team": "a"}, "format": "keebai"}
    gateway.patch(path, changes | {"events": ["conversation.created"]})
    secret = gateway.post(f"{path}/rotate-secret")["secret"]
    retry(gateway, waiting)

    [request] = receiver.wait()
    assert (request.body, request.headers["X-Team"]) == (broken.requests[0].body, "a")
    assert request.headers["X-Webhook-Signature"] == signature(secret, request)


def test_a_pause_keeps_what_waits_and_queues_nothing(gateway, account, receiver, new_receiver):
    answers = iter([COME_BACK_IN_AN_HOUR])
    paused = new_receiver(lambda request: next(answers, 200))
    webhook = account.webhook(paused.url, RECEIVED)
    account.receive("before")
    waiting = account.wait_delivery("failed")
    assert gateway.patch(path_of(webhook), {"is_active": False})["disabled_reason"] == "manual"
    retry(gateway, waiting)
    account.webhook(receiver.url, RECEIVED)
    account.receive("during")
    account.wait_delivery("success")
    assert (len(paused.requests), len(account.deliveries(webhook_id=webhook["id"]))) == (1, 1)

    gateway.patch(path_of(webhook), {"is_active": True})
    assert paused.wait(2)[1].json["data"]["body"] == "before"


def test_deleting_drops_what_waits_and_then_the_log(gateway, account):
    webhook, kept = account.webhook(NOWHERE, ["call.*"]), account.webhook(NOWHERE, RECEIVED)
    account.receive()
    call = NewEvent("call.received", account.id, CATALOGUE["call.received"].example)
    write_beside(gateway, lambda tx: emit(tx, [call] * 1200))
    doomed = account.deliveries(webhook_id=webhook["id"])[0]

    gateway.delete(path_of(webhook))

    assert [each["webhook_id"] for each in account.deliveries()] == [kept["id"]]
    gateway.refused(404, "POST", f"/v1/webhook-deliveries/{doomed['id']}/retry")
    gateway.refused(404, "PATCH", path_of(webhook), {"is_active": True})
    wait_for(lambda: rows_of(gateway, webhook) == 0, "its rows to go")
    assert rows_of(gateway, kept) == 2


def test_a_deleted_account_says_goodbye(gateway, account, new_receiver):
    answers = iter([500, 500])
    own = new_receiver(lambda request: next(answers, 200))
    workspace = new_receiver(lambda request: COME_BACK_IN_AN_HOUR)
    webhook = account.webhook(own.url, ["connection.disconnected"])
    gateway.post("/v1/webhooks", {"url": workspace.url, "events": RECEIVED})
    account.receive()
    waiting = account.wait_delivery("failed")

    gateway.delete(account.path)

    gateway.refused(404, "GET", path_of(webhook))
    assert own.wait(3)[-1].json["data"]["reason"] == "deleted"
    wait_for(lambda: rows_of(gateway, webhook) == 0, "its rows to go")
    workspace.reply = lambda request: 200
    retry(gateway, waiting)
    assert account.wait_delivery("success")["payload"]["data"]["body"] == "Hello"


def test_credentials_in_headers_stay_hidden_and_with_their_host(gateway, account, receiver):
    headers = {"Authorization": "Bearer s3cret", "X-Team": "sales"}
    path = path_of(account.webhook(receiver.url, headers=headers))
    shown = gateway.get(path)["headers"]
    assert shown == {"Authorization": "********", "X-Team": "sales"}
    gateway.patch(path, {"headers": shown, "url": receiver.url + "/same-host"})
    gateway.post(f"{path}/test")
    assert receiver.wait()[0].headers["Authorization"] == "Bearer s3cret"

    moved = {"url": receiver.url.replace("127.0.0.1", "localhost")}
    assert (
        "real value" in gateway.refused(400, "PATCH", path, moved | {"headers": shown})["message"]
    )
    assert gateway.patch(path, moved)["headers"] == {"X-Team": "sales"}
    gateway.post(f"{path}/test")
    assert receiver.wait(2)[1].headers["Authorization"] is None


def test_filters_by_chat_follow_a_chat_whose_id_changes(gateway, account):
    filters = {
        "groups": {"chat_types": ["group"]},
        "by hidden id": {"chat_ids": [LID]},
        "by number": {"chat_ids": ["+1 (555) 010-0001"]},
    }
    wanted = [*RECEIVED, "connection.error"]
    made = {name: account.webhook(NOWHERE, wanted, **each) for name, each in filters.items()}
    assert made["by number"]["chat_ids"] == [f"{CONTACT}@s.whatsapp.net"]
    account.receive("hidden", LID)
    account.receive("known", CONTACT, hidden_id=LID)
    account.receive("someone else", "15550100002")
    account.receive("in a group", CONTACT, chat_id=GROUP)
    gateway.post(f"{account.path}/sandbox/connection", {"status": "error"})

    def got(name):
        listed = reversed(account.deliveries(webhook_id=made[name]["id"]))
        payloads = [gateway.get(f"/v1/webhook-deliveries/{d['id']}")["payload"] for d in listed]
        return [payload["data"].get("body", "no chat") for payload in payloads]

    assert got("groups") == ["in a group", "no chat"]
    assert got("by hidden id") == ["hidden", "known", "no chat"]
    assert got("by number") == ["known", "no chat"]
    gateway.post(f"{path_of(made['by number'])}/recover", {"since": "2020-01-01"})
    wait_for(lambda: got("by number") == ["known", "no chat", "hidden"], "the earlier message")
    assert gateway.patch(path_of(made["groups"]), {"chat_types": None})["chat_types"] == []


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        ({"events": ["chat.created", "chat.created"]}, "listed twice"),
        ({"events": ["message.received", "whatsapp.message.sent"]}, "cannot be mixed"),
        ({"events": ["whatsapp.message.sent"], "format": "gateway"}, "cannot be mixed"),
        ({"events": ["whatsapp.message.recieved"]}, "Did you mean whatsapp.message.received?"),
        ({"headers": {"x-webhook-signature": "mine"}}, "set by the gateway"),
        ({"headers": {"X-Keebai-Signature": "mine"}}, "set by the gateway"),
        ({"headers": {"X-Team": "a\r\nX-Other: b"}}, "line break"),
        ({"headers": {"X-Team": "a\n"}}, "line break"),
        ({"headers": {"X Team": "a"}}, "not a header's name"),
        ({"chat_types": ["channel"]}, "private"),
        ({"chat_ids": ["the boss"]}, "phone number"),
        ({"name": "ab"}, ">= 3"),
    ],
)
def test_bad_fields_are_named_with_the_fix(gateway, fields, advice):
    body = {"url": NOWHERE, "events": ["*"]} | fields
    [detail] = gateway.refused(400, "POST", "/v1/webhooks", body)["details"]
    assert detail["field"].startswith(next(iter(fields)))
    assert advice in detail["message"]
