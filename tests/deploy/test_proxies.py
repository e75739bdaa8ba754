"""The shipped files in a real nginx and a real Caddy, with TLS. Only ports and names differ."""

import json
import re
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from tests.support.forms import submit
from tests.support.gateway import ADMIN, ROOT, Api, Gateway
from tests.support.isolation import require_isolation, require_tool
from tests.support.meta_accounts import MetaAccount
from tests.support.processes import free_port
from tests.support.servers import is_listening
from tests.support.storage import all_rows
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow

AROUND_IT = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log access.log;
    {temporary_folders}
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate cert.pem; ssl_certificate_key cert.key;
        include gateway.conf;
    }}
}}
"""


@contextmanager
def nginx(folder, port, gateway_port):
    shipped = (ROOT / "deploy/nginx.conf").read_text()
    (folder / "gateway.conf").write_text(shipped.replace(":8000;", f":{gateway_port};"))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(AROUND_IT.format(port=port, temporary_folders=temporary))
    certificate = "req -x509 -newkey ed25519 -nodes -subj /CN=test -keyout cert.key -out cert.pem"
    subprocess.run([require_tool("openssl"), *certificate.split()], cwd=folder, check=True)
    command = [require_tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: is_listening(port), "nginx")
            yield
        finally:
            process.terminate()


@contextmanager
def caddy(folder, port, gateway_port):
    """For localhost, Caddy makes its own certificate."""
    require_isolation()
    shipped = (ROOT / "docker/Caddyfile").read_text()
    own = f"admin off\nskip_install_trust\nhttp_port {free_port()}"
    config = shipped.replace("gateway:8000", f"127.0.0.1:{gateway_port}").replace("admin off", own)
    (folder / "Caddyfile").write_text(config)
    env = {"GATEWAY_DOMAIN": f"localhost:{port}", "HOME": str(folder)}
    with (
        (folder / "access.log").open("w") as log,
        subprocess.Popen(
            [require_tool("caddy"), "run"], cwd=folder, env=env, stderr=log
        ) as process,
    ):
        try:
            wait_for(lambda: "certificate obtained" in (folder / "access.log").read_text(), "Caddy")
            yield
        finally:
            process.kill()


@pytest.fixture(scope="module", params=[nginx, caddy])
def proxied(request, tmp_path_factory, usual_settings, graph):
    """An admin's client that goes through the proxy. `behind` is the gateway itself."""
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    url, settings = f"https://localhost:{port}", {"GATEWAY_DOMAIN": f"localhost:{port}"}
    if request.param is nginx:
        url = f"https://127.0.0.1:{port}/wa"
        settings = {"PUBLIC_API_URL": url}
    settings |= {"GATEWAY_MEDIA_MAX_SIZE": "8MB", "GATEWAY_GRAPH_URL": graph.url}
    gateway = Gateway(folder, **settings | usual_settings())
    with request.param(folder, port, gateway.port):
        try:
            api = Api(url, gateway.start().token)
            api.behind = gateway
            yield api
        finally:
            gateway.kill()


def test_the_dashboard_stays_under_the_prefix(proxied):
    browser = Api(proxied.url).http
    page = browser.get(proxied.url, follow_redirects=True)
    home = submit(browser, page, **ADMIN)
    assert str(home.url).startswith(f"{proxied.url}/")
    assert 'type="password"' not in home.text
    links = set(re.findall(r'(?:href|src)="(/[^"]*)"', home.text))
    assert len(links) > 5
    for link in links:
        assert browser.get(home.url.join(link), follow_redirects=True).is_success, link
    assert all(cookie.secure for cookie in browser.cookies.jar)


def test_server_sent_events_are_not_held_back(proxied):
    account, bearer = proxied.account(), {"Authorization": f"Bearer {proxied.token}"}
    query = {"after": "now", "events": "message.received"}
    with proxied.http.stream("GET", "/v1/events/stream", params=query, headers=bearer) as stream:
        account.receive("live")
        data = next(line for line in stream.iter_lines() if line.startswith("data:"))
    assert json.loads(data.removeprefix("data:"))["data"]["body"] == "live"


def test_uploads_pass_the_proxys_own_limit_and_meet_the_gateways(proxied):
    path, content = f"{proxied.account().path}/media", bytes(range(256)) * 20_000
    link = proxied.post(path, files={"file": ("a.bin", content)})["url"]
    assert link.startswith(proxied.url) and proxied.http.get(link).content == content
    for _ in range(10):  # The refusal races with the upload.
        error = proxied.refused(413, "POST", path, files={"file": ("a.bin", content * 2)})
        assert "GATEWAY_MEDIA_MAX_SIZE" in error["message"]
    assert "signature" not in (proxied.behind.folder / "access.log").read_text()


def test_the_clients_address_is_believed_from_the_proxy_alone(proxied):
    for source, url in (("127.0.0.2", proxied.url), ("127.0.0.3", proxied.behind.url)):
        transport = httpx.HTTPTransport(local_address=source, verify=False)
        with httpx.Client(transport=transport, headers={"X-Forwarded-For": "127.0.0.99"}) as client:
            wrong = ADMIN | {"password": "not the password"}
            assert client.post(f"{url}/v1/auth/login", json=wrong).status_code == 401
    failures = all_rows(proxied.behind)["login_attempts"]
    assert {row.address for row in failures} == {"127.0.0.2", "127.0.0.3"}


def test_metas_handshake(proxied, graph):
    shown = MetaAccount(proxied, graph.add_number()).connected().read()
    assert shown["callback_url"].startswith(proxied.url)
    query = {
        "hub.mode": "subscribe",
        "hub.verify_token": shown["verify_token"],
        "hub.challenge": "7",
    }
    assert proxied.http.get(shown["callback_url"], params=query).text == "7"
