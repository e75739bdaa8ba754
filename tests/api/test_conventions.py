import json

import pytest

from tests.support.gateway import Api

SANDBOX = {"name": "Café", "provider": "sandbox"}


def test_health_needs_no_token_and_the_api_does(gateway):
    stranger = Api(gateway.url)
    assert stranger.get("/healthz") == {"status": "ok"}
    assert stranger.get("/readyz")["checks"] == {"database": True, "redis": True, "workers": True}
    assert stranger.refused(401, "GET", "/api/v1/accounts")["code"] == "UNAUTHENTICATED"
    Api(gateway.url, gateway.token[:-4] + "AAAA").refused(401, "GET", "/v1/accounts")


def test_lists_page_newest_first(gateway):
    ids = [gateway.account().id for _ in range(5)][::-1]
    first = gateway.get("/v1/accounts", limit=3)
    rest = gateway.get("/v1/accounts", limit=2, cursor=first["next_cursor"])
    assert [each["id"] for each in first["data"] + rest["data"]] == ids
    assert (first["next_cursor"], rest["next_cursor"]) == (ids[2], None)


@pytest.mark.parametrize("query", ["limit=0", "limit=201", "limit=ten", "cursor=page2"])
def test_a_bad_query_names_its_parameter(gateway, query):
    [detail] = gateway.refused(400, "GET", f"/v1/accounts?{query}")["details"]
    assert detail["field"] == query.split("=")[0]


def test_a_bad_choice_in_a_query_lists_the_good_ones(gateway):
    [detail] = gateway.refused(400, "GET", "/v1/webhook-deliveries?status=lost")["details"]
    assert detail == {"field": "status", "message": "Use one of: pending, success, failed, dead."}


def test_every_faulty_field_is_named(gateway):
    error = gateway.refused(400, "POST", "/v1/accounts", {"nme": "x", "provider": "sms"})
    assert {detail["field"]: detail["message"] for detail in error["details"]} == {
        "name": "This field is required.",
        "provider": "Use one of: linked, cloud, instagram, sandbox.",
        "nme": "Unknown field. Did you mean name?",
    }


@pytest.mark.parametrize(
    ("content", "status", "advice"),
    [
        (b"", 400, "JSON object"),
        (b"{'name': 'x'}", 400, "double quotes"),
        (b"[]", 400, "an object"),
        (b"null", 400, "an object"),
        (b'{"name": "\xe9"}', 400, "UTF-8"),
        (b'{"name": "\\ud800"}', 400, "half of an emoji"),
        (b"[" * 100_000, 400, "nested"),
        (b'{"name":"x","config":' + b'{"a":' * 40 + b"1" + b"}" * 41, 400, "nested"),
        (b" " * (1 << 20) + b"{}", 413, "1 MB"),
    ],
    ids=range(9),
)
def test_a_bad_body(gateway, content, status, advice):
    [detail] = gateway.refused(status, "POST", "/v1/accounts", content=content)["details"]
    assert detail["field"] == "body"
    assert advice in detail["message"]


def test_a_body_without_a_length_is_held_to_the_limit_too(gateway):
    gateway.refused(413, "POST", "/v1/accounts", content=(b" " * 65_536 for _ in range(17)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_tools_write_it(gateway, encoding):
    content = json.dumps(SANDBOX, ensure_ascii=False).encode(encoding)
    assert gateway.post("/v1/accounts", content=content)["name"] == "Café"


def test_unknown_routes_and_methods_keep_the_error_format(gateway):
    assert gateway.refused(404, "GET", "/v1/nothing")["code"] == "NOT_FOUND"
    assert gateway.refused(404, "GET", "/_schema/openapi.json")["code"] == "NOT_FOUND"
    assert gateway.refused(405, "PUT", "/v1/accounts")["code"] == "METHOD_NOT_ALLOWED"
    assert gateway.refused(404, "GET", "/v1/accounts/acc_%00")["code"] == "ACCOUNT_NOT_FOUND"


def test_openapi_describes_each_operation_once(gateway):
    paths = Api(gateway.url).get("/schema/openapi.json")["paths"]
    ids = [operation["operationId"] for path in paths.values() for operation in path.values()]
    assert sorted(ids) == sorted(set(ids))
    assert paths["/v1/accounts"]["post"]["security"] == [{"bearer": []}]
    assert paths["/v1/auth/login"]["post"]["security"] == []
