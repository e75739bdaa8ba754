"""Fields, bodies and queries as spreadsheets, n8n, Make and PHP give them."""

import hashlib
import json

import msgspec
import pytest

from gateway.base.coercion import coerce
from gateway.base.inputs import convert
from gateway.core.sending.requests import SendRequest
from gateway.core.sending.validation import NewMessage

TO = {"to": "15550100001"}
JSON = "application/json"


def send(account, content, content_type=JSON, **headers):
    headers |= {"Content-Type": content_type}
    return account.api.request("POST", f"{account.path}/messages", headers=headers, content=content)


@pytest.mark.parametrize("blank", ["", None, []])
def test_blank_optional_fields_are_not_given(gateway, account, receiver, blank):
    names = ("type", "voice", "media", "contacts", "mentions", "reply_to", "expires_in_seconds")
    assert account.send(**dict.fromkeys(names, blank))["type"] == "text"
    groups = {
        "media": {"url": blank, "filename": blank},
        "location": {"latitude": blank, "longitude": blank},
        "template": {"name": blank, "language": blank},
    }
    assert account.send(**groups)["type"] == "text"
    file = account.send(type="document", media={"url": blank, "id": blank, "base64": "aGk="})
    assert file["media"]["size"] == 2

    fields = dict.fromkeys(("name", "headers", "retry_count", "format", "is_active"), blank)
    made = account.webhook(receiver.url, **fields)
    assert (made["name"], made["headers"], made["retry_count"]) == ("127.0.0.1", {}, 5)
    path = f"/v1/webhooks/{made['id']}"
    gateway.patch(path, {"retry_count": 2})
    assert gateway.patch(path, fields | {"url": blank})["retry_count"] == 2


@pytest.mark.parametrize(
    "group",
    [
        {"reaction": {"emoji": ""}},
        {"poll": {"question": "", "options": [], "multiple": False}},
        {"interactive": {"type": "", "buttons": []}},
        {"contacts": [{"name": "", "phones": []}]},
    ],
)
def test_the_unused_groups_of_a_form_leave_the_text_alone(account, group):
    assert account.send("Hi", **group)["body"] == "Hi"
    file = account.send("Your bill", type="document", media={"base64": "aGk="}, **group)
    assert file["body"] == "Your bill"


def test_blanks_that_mean_something_keep_their_meaning(gateway, account):
    for part in ({"reaction": {"emoji": ""}}, {"poll": {"selected": []}}):
        assert coerce(TO | part, NewMessage) == TO | part
    gateway.patch(account.path, {"sends_per_minute": "20"})
    assert gateway.patch(account.path, {"sends_per_minute": ""})["sends_per_minute"] == 20
    assert gateway.patch(account.path, {"sends_per_minute": None})["sends_per_minute"] is None


def test_a_blank_never_widens_a_request_to_every_account(gateway):
    token = {"name": "Bot", "scopes": ["messages:read"], "account_ids": ""}
    assert gateway.refused(400, "POST", "/v1/tokens", token)["details"][0]["field"] == "account_ids"
    erasure = {"contact": "15550109876", "account_id": ""}
    assert (
        gateway.refused(404, "POST", "/v1/contacts/erase", erasure)["code"] == "ACCOUNT_NOT_FOUND"
    )


def test_numbers_flags_and_choices_in_any_form(account):
    place = {"latitude": "25.2", "longitude": "55,27"}
    sent = account.send(None, type=" Location", location=place, expires_in_seconds=3600.0)
    assert (sent["location"]["latitude"], sent["location"]["longitude"]) == (25.2, 55.27)
    assert account.send(123456, type="Text", voice="FALSE")["body"] == "123456"
    assert send(account, b'{"to": 971501234567.0, "body": 12.50}').json()["body"] == "12.50"
    poll = account.send(None, type="poll", poll={"question": 1, "options": [9, 10], "multiple": 1})
    assert (poll["poll"]["options"], poll["poll"]["multiple"]) == (["9", "10"], True)


@pytest.mark.parametrize(
    "field",
    [
        {"expires_in_seconds": "1.000"},
        {"expires_in_seconds": 1.5},
        {"expires_in_seconds": True},
        {"voice": "maybe"},
        {"body": False},
        {"to": ""},
    ],
)
def test_what_is_unclear_is_refused_by_name(gateway, account, field):
    error = gateway.refused(400, "POST", f"{account.path}/messages", TO | {"body": "Hi"} | field)
    assert [detail["field"] for detail in error["details"]] == list(field)


@pytest.mark.parametrize(
    ("encoding", "content_type"),
    [
        ("cp1252", f"{JSON}; charset=ISO-8859-1"),
        ("utf-8", f"{JSON}; charset=iso-8859-1"),
        ("iso-8859-15", f'{JSON}; charset="iso-8859-15"'),
        ("utf-16-le", f"{JSON}; charset=utf-16le"),
        ("utf-8", "application/x-www-form-urlencoded"),
    ],
)
def test_declared_encodings_and_raw_line_breaks(account, encoding, content_type):
    content = '{"to": "15550100001", "body": "Café\n\t5 €"}'.encode(encoding)
    assert send(account, content, content_type).json()["body"] == "Café\n\t5 €"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"to=15550100001&body=Hi", "form-encoded"),
        (b'{"to": "15550100001", "body": "Hi \\ud83d"}', "half of an emoji"),
        (b'{"to": 9.71501E+11, "body": "Hi"}', "scientific notation"),
        (b'{"to": NaN, "body": "Hi"}', "Send a JSON object"),
    ],
)
def test_a_refused_body_is_told_its_cause(account, content, cause):
    answer = send(account, content)
    assert (answer.status_code, cause in answer.json()["error"]["message"]) == (400, True)


def test_blank_fields_stay_in_an_idempotency_digest(account):
    place = {"latitude": 1.0, "longitude": 2.0, "name": ""}
    body = TO | {"type": "location", "location": place}
    stored_by_0_1 = body | {"location": place | {"address": None}}
    new, written = convert(coerce(body, NewMessage), NewMessage), convert(body, NewMessage)
    digest = SendRequest(None, "", new, "api", "k", as_written=written).digest()
    assert digest == hashlib.sha256(msgspec.json.encode(stored_by_0_1, order="sorted")).digest()

    key, without_name = {"Idempotency-Key": "k"}, body | {"location": place | {"name": None}}
    first, again, other = (
        send(account, json.dumps(each), **key) for each in (body, body, without_name)
    )
    assert (first.json(), other.status_code) == (again.json(), 409)


@pytest.mark.parametrize(
    ("query", "meant"),
    [
        ("/v1/accounts/ID/messages?chatId=1", "chat_id"),
        ("/v1/accounts/ID/messages?chat=1", "chat_id"),
        ("/v1/accounts/ID/messages?limit=1&amp;chat_id=1", "chat_id"),
        ("/v1/accounts/ID/messages?filter[chat_id]=1", "chat_id"),
        ("/v1/accounts/ID/messages?from=15550100001", "chat_id"),
        ("/v1/webhook-deliveries?from=2026-01-01", "since"),
        ("/v1/accounts/ID/chats?search=Ana", "q"),
        ("/v1/accounts?Limit=1", "limit"),
        ("/v1/events?event=message.received", "events"),
        ("/v1/events?cursor=now", "after"),
        ("/v1/webhook-deliveries?webhook-id=1", "webhook_id"),
        ("/v1/webhook-deliveries?staus=dead", "status"),
    ],
)
def test_a_misspelt_filter_is_refused(gateway, account, query, meant):
    error = gateway.refused(400, "GET", query.replace("ID", account.id))
    assert error["message"].endswith(f"Did you mean {meant}?")


def test_other_parameters_are_ignored_and_choices_match_in_any_case(gateway, account):
    account.receive()
    busters = dict.fromkeys(("_", "t", "ts", "cb", "nocache", "timestamp", "utm_source"), "1")
    assert len(account.messages(**busters)) == 1
    assert gateway.get("/v1/webhook-deliveries", status="Dead", account_id=account.id)["data"] == []
    events = gateway.get("/v1/events", events="Message.Received", account_id=account.id)["data"]
    assert [event["event"] for event in events] == ["message.received"]


def test_a_blank_in_a_patch_of_ai_settings_changes_nothing(gateway, account):
    path = f"{account.path}/ai"
    gateway.patch(path, {"mode": "Draft", "temperature": "0.5", "system_prompt": "Be brief."})
    saved = gateway.patch(path, {"mode": "", "temperature": "", "system_prompt": ""})
    assert (saved["mode"], saved["temperature"], saved["system_prompt"]) == ("draft", 0.5, "")


def test_event_names_in_any_case_and_a_recovery_of_one_day(gateway, account, receiver):
    day = account.receive()["created_at"][:10]
    webhook = account.webhook(receiver.url, ["Message.Received"])
    assert webhook["events"] == ["message.received"]
    path = f"/v1/webhooks/{webhook['id']}"
    gateway.post(f"{path}/recover", {"since": day, "until": day})
    assert account.wait_delivery("success")["event_type"] == "message.received"
    assert gateway.post(f"{path}/test", {"event_type": "Message.Sent"})["accepted"]


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_health_checks_answer_head(gateway, path):
    answer = gateway.request("HEAD", path)
    assert (answer.status_code, answer.content) == (200, b"")
    assert gateway.get(path)["status"] == "ok"
