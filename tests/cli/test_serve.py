import re
import socket
import stat
import threading

import pytest

from tests.support.gateway import Api
from tests.support.processes import family, running
from tests.support.waiting import wait_for


@pytest.mark.real_start
def test_a_first_start_needs_no_configuration(new_gateway):
    gateway = new_gateway(
        GATEWAY_ADMIN_EMAIL=None, GATEWAY_ADMIN_PASSWORD=None, GATEWAY_DATA_DIR=None
    )
    printed = gateway.start().log.read_text()

    assert f"Dashboard: {gateway.url}/" in printed
    [password] = re.findall(r"admin@localhost with the password (\w+)", printed)
    credentials = {"email": "admin@localhost", "password": password}
    jwt = gateway.post("/v1/auth/login", credentials)["access_token"]
    assert stat.S_IMODE(gateway.data.stat().st_mode) == 0o700
    assert stat.S_IMODE((gateway.data / "secret.key").stat().st_mode) == 0o600

    assert gateway.stop() == 0
    assert gateway.start().log.read_text().count(password) == 1
    assert Api(gateway.url, jwt).get("/v1/accounts")["data"] == []


@pytest.mark.real_start
@pytest.mark.slow
def test_sigterm_lets_an_attempt_finish_and_leaves_no_process(new_gateway, new_receiver):
    gateway, answer = new_gateway().start(), threading.Event()
    receiver, account = new_receiver(lambda request: answer.wait() and 200), gateway.account()
    account.webhook(receiver.url, ["message.received"])
    account.receive()
    receiver.wait()
    members = family(gateway.process.pid)

    gateway.process.terminate()
    wait_for(lambda: socket.socket().connect_ex(("127.0.0.1", gateway.port)), "the port to close")
    answer.set()

    assert gateway.process.wait(30) == 0
    assert not members.keys() & running().keys()
    gateway.start()
    assert [each["status"] for each in account.deliveries()] == ["success"]
    assert len(receiver.requests) == 1


def test_a_second_serve_on_the_folder_is_refused(gateway):
    second = gateway.cli("serve", GATEWAY_PORT="1")
    assert second.returncode == 1
    assert "already serving" in second.stderr
    assert gateway.get("/readyz")["status"] == "ok"


def test_a_taken_port_is_named(gateway, new_gateway):
    second = new_gateway().cli("serve", GATEWAY_PORT=str(gateway.port))
    assert second.returncode == 1
    assert "--port or GATEWAY_PORT" in second.stderr


def test_a_long_data_path_and_a_path_prefix(new_gateway, tmp_path):
    gateway = new_gateway(
        GATEWAY_DATA_DIR=str(tmp_path / ("long name 100% ü " * 8).strip()),
        PUBLIC_API_URL="https://example.com/wa/",
    ).start()
    for prefix in ("/v1", "/api/v1", "/wa/v1", "/wa/api/v1"):
        assert gateway.get(f"{prefix}/accounts")["data"] == []
    assert gateway.request("GET", "/water/v1/accounts").status_code == 404
    assert gateway.get("/wa/schema/openapi.json")["servers"] == [{"url": "https://example.com/wa"}]
    for path in ("/schema", "/wa/schema", "/wa/schema/"):
        assert 'href="/wa/schema/openapi.json"' in gateway.request("GET", path).text


@pytest.mark.real_start
@pytest.mark.slow
def test_a_worker_can_run_on_its_own(new_gateway, receiver):
    gateway = new_gateway(GATEWAY_WORKERS="0").start("/healthz")
    account = gateway.account()
    account.webhook(receiver.url, ["message.received"])
    account.receive()
    assert gateway.request("GET", "/readyz").json()["checks"]["workers"] is False
    assert account.deliveries()[0]["status"] == "pending"

    worker = gateway.spawn("worker")
    try:
        receiver.wait()
    finally:
        worker.terminate()
    assert worker.wait(30) == 0


@pytest.mark.real_start
def test_token_prints_a_jwt_and_nothing_else(gateway):
    printed = gateway.cli("token")
    assert (printed.stderr, printed.stdout.count("\n")) == ("", 1)
    assert Api(gateway.url, printed.stdout.strip()).get("/v1/accounts")["data"] == []


def test_token_loads_no_subscriber_and_no_http_client(gateway):
    imports = gateway.cli("token", PYTHONPROFILEIMPORTTIME="1").stderr
    assert "gateway.db.database" in imports
    assert "gateway.webhooks" not in imports and "aiohttp" not in imports


@pytest.mark.real_start
def test_token_before_a_first_start_says_what_to_do(new_gateway):
    printed = new_gateway().cli("token")
    assert (printed.returncode, printed.stdout) == (1, "")
    assert " -m gateway serve`" in printed.stderr
