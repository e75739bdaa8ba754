"""The OpenAPI document, and the page that is made from it."""

import re
from contextlib import closing

import pytest
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate

from gateway.api.reference.texts import descriptions
from tests.dashboard.browser import Tab, chromium
from tests.support.gateway import CONTACT, NOWHERE, Api
from tests.support.waiting import PATIENCE_SECONDS

# Their names say it all.
OBVIOUS = re.compile(
    "address|data|description|email|enabled|error|finished_at|id|latitude|longitude|name|question"
    "|(current_|new_)?password|started_at|template_name|text|title|url"
)


@pytest.fixture(scope="module")
def spec(shared_gateway):
    return Api(shared_gateway.url).get("/schema/openapi.json")


def operations(spec):
    return [operation for methods in spec["paths"].values() for operation in methods.values()]


def faults(spec, part, value):
    schema = part["content"]["application/json"]["schema"] | {"components": spec["components"]}
    return [error.message for error in OAS31Validator(schema).iter_errors(value)]


@pytest.mark.slow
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
        ("messages", {"to": CONTACT, "type": "order"}, False),
        ("messages", {"body": "Hi"}, False),
    ],
)
def test_the_schema_and_the_server_agree(spec, gateway, account, route, body, is_valid):
    if route == "webhooks":
        body = {"url": "http://127.0.0.1:9", "events": ["call.received"]} | body
    described = spec["paths"][f"/v1/accounts/{{account_id}}/{route}"]["post"]["requestBody"]
    assert (faults(spec, described, body) == []) == is_valid
    assert gateway.request("POST", f"{account.path}/{route}", body).is_success == is_valid


def test_every_field_that_is_not_obvious_is_described(spec):
    bare = [
        f"{name}.{field}"
        for name, schema in spec["components"]["schemas"].items()
        for field, value in schema.get("properties", {}).items()
        if not OBVIOUS.fullmatch(field)
        and value.get("description", "Default: `").startswith("Default: `")
    ]
    bare += [
        f"parameters.{parameter['name']}"
        for operation in operations(spec)
        for parameter in operation.get("parameters", ())
        if "description" not in parameter
    ]
    assert not bare, f"Describe these in gateway/api/reference/descriptions.toml: {bare}"


def test_no_description_outlives_its_field(spec):
    names = {
        name: {*each.get("properties", ())} for name, each in spec["components"]["schemas"].items()
    }
    names["*"] = set().union(*names.values())
    names["parameters"] = {
        p["name"] for each in operations(spec) for p in each.get("parameters", ())
    }
    described = [(name, field) for name, fields in descriptions().items() for field in fields]
    assert [(name, field) for name, field in described if field not in names.get(name, ())] == []


def test_every_request_has_an_example_that_fits(spec):
    for operation in operations(spec):
        if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
            assert "example" in body, f"Add to gateway/api/reference/examples.toml: {body}"
            assert faults(spec, operation["requestBody"], body["example"]) == []


def test_the_examples_that_need_no_other_id_work(spec, gateway, account):
    paths = ["/v1/accounts", "/v1/webhooks", "/v1/contacts/erase"]
    paths += [
        f"/v1/accounts/{{account_id}}/{each}"
        for each in (
            "groups",
            "status-posts",
            "sandbox/messages",
            "sandbox/memberships",
            "messages",
        )
    ]
    for path in paths:
        example = spec["paths"][path]["post"]["requestBody"]["content"]["application/json"][
            "example"
        ]
        # Nothing of ours listens at the example's own address.
        gateway.post(
            path.format(account_id=account.id),
            example | ({"url": NOWHERE} if "url" in example else {}),
        )


@pytest.mark.slow
def test_a_message_can_be_sent_from_the_page(gateway, account):
    policy = gateway.request("GET", "/schema").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert gateway.request("GET", "/schema/page.py").status_code == 404
    # Under another name than PUBLIC_API_URL's.
    url = gateway.url.replace("127.0.0.1", "localhost")
    with chromium() as browser, closing(browser):
        tab = Tab(browser, url).open("/schema#send_message")
        page, operation = tab.page, tab.page.locator("#operations-Messages-send_message")
        # Swagger UI is busy for seconds after it loads, and `click` would wait for it to rest.
        page.set_default_timeout(3 * PATIENCE_SECONDS * 1000)
        page.locator("button.authorize").dispatch_event("click")
        page.locator(".modal-ux input").fill(gateway.token)
        page.locator(".modal-ux button.authorize").dispatch_event("click")
        page.locator(".modal-ux button.btn-done").dispatch_event("click")
        operation.get_by_placeholder("account_id").fill(account.id)
        # Swagger UI takes a field's value after a pause or on blur, which a real click causes.
        operation.get_by_placeholder("account_id").blur()
        operation.locator("button.execute").dispatch_event("click")
        operation.locator(".live-responses-table", has_text="202").wait_for()
        # Swagger UI warns of each link to a name with an underscore, and follows it.
        assert [each for each in tab.complaints if "deep link" not in each] == []
    assert [message["body"] for message in account.messages()] == ["Hello"]
