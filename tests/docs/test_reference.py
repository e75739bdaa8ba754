"""The OpenAPI document, and the page that is made from it."""

import html
import os
import re
import subprocess

import pytest
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate

from gateway.model.events import CATALOGUE
from tests.support.gateway import CONTACT, Api
from tests.support.isolation import require_tool


@pytest.fixture(scope="module")
def spec(shared_gateway):
    return Api(shared_gateway.url).get("/schema/openapi.json")


@pytest.fixture(scope="module")
def page(shared_gateway):
    answer = Api(shared_gateway.url).request("GET", "/schema")
    assert answer.headers["content-type"] == "text/html; charset=utf-8"
    return answer.text


def faults(spec, part, value):
    schema = part["content"]["application/json"]["schema"] | {"components": spec["components"]}
    return [error.message for error in OAS31Validator(schema).iter_errors(value)]


def test_the_document_is_valid_and_its_names_can_be_classes(spec):
    validate(spec)
    assert [name for name in spec["components"]["schemas"] if not name.isalnum()] == []


def test_real_answers_fit_their_schemas(spec, gateway, account, receiver):
    webhook = account.webhook(receiver.url)
    account.receive("Hello")
    message = account.wait_message(account.send(), "read")
    ids = {
        "account_id": account.id,
        "webhook_id": webhook["id"],
        "message_id": message["message_id"],
        "chat_id": message["chat_id"],
        "delivery_id": account.wait_delivery("success")["id"],
    }
    checked = 0
    for path, methods in spec["paths"].items():
        if "get" not in methods or not set(re.findall(r"\{(\w+)}", path)) <= ids.keys():
            continue
        responses = methods["get"]["responses"]
        if "application/json" in responses["200"]["content"]:
            answer = gateway.request("GET", path.format(**ids))
            described = responses["200" if answer.is_success else "default"]
            assert faults(spec, described, answer.json()) == [], path
            checked += answer.is_success
    assert checked > 20
    for event in receiver.events():
        assert faults(spec, spec["webhooks"][event["event"]]["post"]["requestBody"], event) == []


@pytest.mark.parametrize(
    ("route", "body", "is_valid"),
    [
        ("webhooks", {"retry_count": 0}, True),
        ("webhooks", {"retry_count": -1}, False),
        ("webhooks", {"retry_count": 31}, False),
        ("webhooks", {"name": "x"}, False),
        ("webhooks", {"events": []}, False),
        ("webhooks", {"colour": "red"}, False),
        ("sandbox/messages", {"from": CONTACT, "body": "Hi", "from_name": None}, True),
        ("sandbox/messages", {"from_": CONTACT, "body": "Hi"}, False),
        ("messages", {"to": CONTACT, "body": "Hi", "reply_to": None}, True),
        ("messages", {"to": CONTACT, "type": "fax"}, False),
        ("messages", {"body": "Hi"}, False),
    ],
)
def test_the_schema_and_the_server_agree(spec, gateway, account, route, body, is_valid):
    if route == "webhooks":
        body = {"url": "http://127.0.0.1:9", "events": ["call.received"]} | body
    described = spec["paths"][f"/v1/accounts/{{account_id}}/{route}"]["post"]["requestBody"]
    assert (faults(spec, described, body) == []) == is_valid
    assert gateway.request("POST", f"{account.path}/{route}", body).is_success == is_valid


def test_the_page_has_everything_and_fetches_nothing(spec, page):
    assert [path for path in spec["paths"] if f"</span> {path}</p>" not in page] == []
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    assert set(CATALOGUE) | set(re.findall(r'href="#([^"]+)"', page)) <= set(ids)
    assert re.findall(r'(?:href|src)="([^#][^"]*)"', page) == [
        "data:,",
        "/schema/openapi.json",
        "/",
    ]
    assert not re.search(r"<script|@import|url\(", page)


@pytest.mark.parametrize(
    "operation", ["create_account", "create_webhook", "send_message", "simulate_message"]
)
def test_the_pages_commands_can_be_pasted(page, gateway, account, operation):
    require_tool("curl")
    command = re.search(rf'id="{operation}".*?<pre>(.*?)</pre>', page, re.DOTALL)[1]
    env = {"PATH": os.environ["PATH"], "GATEWAY_TOKEN": gateway.token, "ACCOUNT_ID": account.id}
    script = html.unescape(command) + " -s -w '\n%{http_code}'"
    printed = subprocess.check_output(["sh", "-c", script], env=env, text=True)
    assert printed.endswith(("201", "202")), printed
