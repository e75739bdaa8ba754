import itertools
import secrets
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest

from tests.support.gateway import ADMIN, Api

_addresses = (f"192.0.2.{number}" for number in itertools.count(1))


@pytest.fixture
def colleague(gateway):
    credentials = {"email": f"{secrets.token_hex(4)}@example.com", "password": "a first password"}
    admin = gateway.post("/v1/admins", credentials)
    yield credentials | {"id": admin["id"]}
    gateway.request("DELETE", f"/v1/admins/{admin['id']}")


def try_login(gateway, email, password, address=None):
    """As through a proxy on this machine, so that each test is throttled apart."""
    headers = {"X-Forwarded-For": address or next(_addresses)}
    return gateway.request(
        "POST", "/v1/auth/login", {"email": email, "password": password}, headers
    )


def log_in(gateway, admin):
    answer = try_login(gateway, f" {admin['email'].upper()} ", admin["password"])
    return Api(gateway.url, answer.json()["access_token"])


def test_admins_come_and_go_but_the_last_stays(gateway, colleague):
    session = log_in(gateway, colleague)
    emails = [admin["email"] for admin in session.get("/v1/admins")["data"]]
    assert emails == [colleague["email"], ADMIN["email"]]
    assert gateway.refused(409, "POST", "/v1/admins", ADMIN)["code"] == "ADMIN_EXISTS"
    for field, value in (("email", "nobody"), ("password", "short")):
        error = gateway.refused(400, "POST", "/v1/admins", ADMIN | {field: value})
        assert error["details"][0]["field"] == field

    gateway.delete(f"/v1/admins/{colleague['id']}")
    session.refused(401, "GET", "/v1/admins")
    last = gateway.get("/v1/auth/me")["id"]
    assert gateway.refused(409, "DELETE", f"/v1/admins/{last}")["code"] == "LAST_ADMIN"


def test_a_password_change_ends_earlier_logins(gateway, colleague):
    session = log_in(gateway, colleague)
    change = {"current_password": colleague["password"], "new_password": "contraseña nueva"}
    for field in change:
        error = session.refused(400, "POST", "/v1/auth/password", change | {field: "wrong"})
        assert error["details"][0]["field"] == field

    renewed = Api(gateway.url, session.post("/v1/auth/password", change)["access_token"])

    session.refused(401, "GET", "/v1/auth/me")
    assert renewed.get("/v1/auth/me")["name"] == colleague["email"]
    assert try_login(gateway, colleague["email"], colleague["password"]).status_code == 401
    assert try_login(gateway, colleague["email"], "contraseña nueva").is_success


def test_failed_logins_are_throttled_without_locking_the_admin_out(gateway, colleague):
    address, email, password = next(_addresses), colleague["email"], colleague["password"]
    with ThreadPoolExecutor(8) as pool:
        guesses = list(pool.map(lambda n: try_login(gateway, email, f"no {n}", address), range(8)))
    assert sorted(guess.status_code for guess in guesses) == [401] * 5 + [429] * 3

    refusal = try_login(gateway, email, password, address)
    assert refusal.status_code == 429
    assert 0 < int(refusal.headers["Retry-After"]) <= 300
    assert try_login(gateway, email, password).is_success
    assert try_login(gateway, **ADMIN, address=address).is_success


def test_one_address_cannot_try_email_after_email(gateway):
    address = next(_addresses)
    answers = [try_login(gateway, f"{n}@example.com", "wrong", address) for n in range(51)]
    assert [answer.status_code for answer in answers] == [401] * 50 + [429]


def test_a_success_clears_the_failures(gateway, colleague):
    address, passwords = next(_addresses), (["wrong"] * 4 + [colleague["password"]]) * 2
    answers = [try_login(gateway, colleague["email"], each, address) for each in passwords]
    assert [answer.status_code for answer in answers] == ([401] * 4 + [200]) * 2


def test_a_jwt_from_elsewhere_is_refused(gateway):
    claims = jwt.decode(gateway.token, options={"verify_signature": False})
    for token in (jwt.encode(claims, None, "none"), jwt.encode(claims, "k" * 32, "HS256"), "x"):
        Api(gateway.url, token).refused(401, "GET", "/v1/auth/me")


def test_the_commands_add_an_admin_and_reset_a_password(new_gateway):
    gateway = new_gateway().start()

    def logs_in(email, *command):
        password = gateway.cli("admin", *command).stdout.split("Password: ")[1].strip()
        return gateway.post("/v1/auth/login", {"email": email, "password": password})

    assert logs_in("second@example.com", "add", "Second@Example.com")
    assert gateway.get("/v1/auth/me")["name"] == "admin@example.com"
    assert logs_in("admin@example.com", "reset-password")
    gateway.refused(401, "GET", "/v1/auth/me")
    assert "admin list" in gateway.cli("admin", "reset-password", "nobody@example.com").stderr
