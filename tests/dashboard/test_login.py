"""Who gets in. No browser is needed for these."""

import re
import secrets

import httpx
import pytest

from dashboard.app import PAGES
from tests.support.gateway import ADMIN


@pytest.fixture
def visitor(gateway):
    with httpx.Client(base_url=gateway.url, trust_env=False, timeout=40) as client:
        yield client


@pytest.fixture
def admin(visitor):
    assert visitor.post("/login", data=ADMIN).status_code == 303
    return visitor


def token_of(client):
    return {"csrf_token": re.search(r'csrf_token" value="(\w+)', client.get("/admins").text)[1]}


def guarded(method):
    handlers = [each for each in PAGES if not each.opt.get("public")]
    paths = [path for each in handlers if method in each.http_methods for path in each.paths]
    assert len(paths) > 15
    return [re.sub(r"\{.*?\}", "x", path) for path in paths]


def test_the_root_is_the_login_page(visitor):
    page = visitor.get("/")
    assert page.status_code == visitor.head("/").status_code == 200
    assert 'name="email"' in page.text and 'name="password"' in page.text
    policy = page.headers["content-security-policy"]
    assert "default-src 'self'" in policy and "unsafe" not in policy

    cookie = visitor.post("/login", data=ADMIN).headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=lax" in cookie and "secure" not in cookie
    assert "Log out" in visitor.get("/", follow_redirects=True).text


def test_no_page_or_action_works_without_a_login(visitor, gateway):
    bearer = {"Authorization": f"Bearer {gateway.token}"}
    visitor.cookies["gateway_session"] = gateway.token
    for method in ("GET", "POST"):
        for path in guarded(method):
            answer = visitor.request(method, path, headers=bearer, follow_redirects=True)
            assert 'data-page="login.html"' in answer.text, path


def test_every_action_needs_the_csrf_token(admin):
    for path in guarded("POST"):
        assert admin.post(path, data={"csrf_token": "é"}).status_code == 403, path
        assert admin.post(path).status_code == 403, path


@pytest.mark.parametrize(
    "elsewhere",
    [{"Origin": "http://other.test"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
def test_a_form_from_another_site_is_refused(admin, elsewhere):
    assert admin.post("/logout", data=token_of(admin), headers=elsewhere).status_code == 403
    assert admin.post("/login", data=ADMIN, headers=elsewhere).status_code == 403


def test_the_cookie_is_worthless_in_the_api_and_after_logging_out(admin, gateway):
    cookie = admin.cookies["gateway_session"]
    assert admin.get("/v1/accounts").status_code == 401
    assert admin.post("/logout", data=token_of(admin)).status_code == 303
    admin.cookies["gateway_session"] = cookie
    assert admin.get("/admins").headers["location"] == "/?next=%2Fadmins"


def test_guessing_is_throttled(visitor):
    guess = {"email": f"{secrets.token_hex(4)}@example.com", "password": "not the password"}
    answers = [visitor.post("/login", data=guess) for _ in range(6)]
    assert [answer.status_code for answer in answers] == [401] * 5 + [429]
    assert "Too many failed logins" in answers[-1].text
    assert guess["email"] in answers[0].text and guess["password"] not in answers[0].text


@pytest.mark.parametrize("target", ["//other.test", "/\\other.test", "http://other.test", "/\t/x"])
def test_a_login_leads_only_into_the_dashboard(visitor, target):
    assert visitor.post("/login", data=ADMIN | {"next": target}).headers["location"] == "/"


def test_unknown_addresses_get_a_page_and_the_api_keeps_its_json(admin):
    for path in ("/nothing", "/nothing/here", "/webhooks/wh_gone", "/static/0/..%2Fapp.py"):
        answer = admin.get(path)
        assert answer.status_code == 404 and "Page not found" in answer.text, path
    for path in ("/v1", "/v1/nothing", "/api/v1/nothing"):
        assert admin.get(path).json()["error"]["code"] == "NOT_FOUND"


def test_odd_queries_and_empty_forms_never_crash(admin, account, receiver):
    webhook, token = account.webhook(receiver.url), token_of(admin)
    names = (
        "q chat at before show cursor status event_type period provider format test since action"
    )
    ours = {
        "accounts": account.id,
        "inbox": account.id,
        "start": account.id,
        "webhooks": webhook["id"],
    }

    def real(path):
        return re.sub(r"^/(\w+)/x", lambda found: f"/{found[1]}/{ours.get(found[1], 'x')}", path)

    admin.cookies["gateway_zone"] = "../nowhere"
    for path in map(real, guarded("GET")):
        for odd in ({"q": "\0'\"%"}, dict.fromkeys(names.split(), "\0<é")):
            assert admin.get(path, params=odd).status_code < 500, path
    for path in map(real, guarded("POST")):
        if not path.endswith(("/logout", "/delete")):
            assert admin.post(path, data=token).status_code < 500, path


def test_a_page_that_has_not_changed_is_not_sent_again(admin, gateway):
    version = admin.get("/webhooks").headers["etag"]
    assert admin.get("/webhooks", headers={"X-Refresh": version}).status_code == 204
    gateway.post("/v1/webhooks", {"url": "http://127.0.0.1:9", "events": ["*"]})
    assert admin.get("/webhooks", headers={"X-Refresh": version}).status_code == 200
