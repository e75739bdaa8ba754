"""Starts the gateway, and talks to it over HTTP."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx

from tests.support.processes import family, free_port, kill
from tests.support.waiting import wait_for

ROOT = Path(__file__).resolve().parents[2]
ADMIN = {"email": "admin@example.com", "password": "correct horse battery staple"}
CONTACT = "15550100001"
# Nothing listens there, so a provider that a test did not fake is simply unreachable.
NOWHERE = "http://127.0.0.1:9"


class Api:
    """`get`, `post` and the like give the JSON of a success; `request` gives any response."""

    def __init__(self, url, token=None):
        self.url, self.token = url, token
        self.http = httpx.Client(base_url=url, timeout=40, trust_env=False, verify=False)

    def request(self, method, path, json=None, headers=None, **options):
        authorization = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        headers = authorization | (headers or {})
        return self.http.request(method, path, json=json, headers=headers, **options)

    def ok(self, method, path, json=None, **options):
        response = self.request(method, path, json, **options)
        assert response.is_success, f"{method} {path}: {response.status_code} {response.text}"
        return response.json() if response.content else None

    def refused(self, status, method, path, json=None, **options):
        """The `error` of an answer that must have this status."""
        response = self.request(method, path, json, **options)
        assert response.status_code == status, f"{response.status_code} {response.text}"
        return response.json()["error"]

    def get(self, path, **params):
        return self.ok("GET", path, params=params or None)

    def post(self, path, json=None, **options):
        return self.ok("POST", path, json, **options)

    def patch(self, path, json):
        return self.ok("PATCH", path, json)

    def delete(self, path):
        return self.ok("DELETE", path)

    def account(self, provider="sandbox", **fields):
        body = {"name": f"Test {provider}", "provider": provider} | fields
        return Account(self, self.post("/v1/accounts", body)["id"])

    def with_token(self, *scopes, **fields):
        """A client that holds a new token. Its `token_id` is that token's."""
        made = self.post("/v1/tokens", {"name": "Test bot", "scopes": [*scopes], **fields})
        client = Api(self.url, made["token"])
        client.token_id = made["id"]
        return client


class Account:
    def __init__(self, api, account_id):
        self.api, self.id, self.path = api, account_id, f"/v1/accounts/{account_id}"

    def read(self):
        return self.api.get(self.path)

    def wait_status(self, status):
        return wait_for(lambda: (now := self.read())["status"] == status and now, status)

    def webhook(self, url, events=("*",), **fields):
        return self.api.post(f"{self.path}/webhooks", {"url": url, "events": [*events], **fields})

    def receive(self, body="Hello", sender=CONTACT, **fields):
        """On a sandbox account."""
        message = {"from": sender, "body": body, **fields}
        return self.api.post(f"{self.path}/sandbox/messages", message)

    def send(self, body="Hi", to=CONTACT, **fields):
        return self.api.post(f"{self.path}/messages", {"to": to, "body": body, **fields})

    def messages(self, **params):
        return self.api.get(f"{self.path}/messages", **params)["data"]

    def wait_message(self, message, status):
        path = f"{self.path}/messages/{message['message_id']}"
        return wait_for(lambda: (now := self.api.get(path))["status"] == status and now, status)

    def deliveries(self, **params):
        return self.api.get("/v1/webhook-deliveries", account_id=self.id, **params)["data"]

    def wait_delivery(self, status):
        """The newest one with that status, with its payload and attempts."""
        found = wait_for(lambda: self.deliveries(status=status), f"a {status} delivery")
        return self.api.get(f"/v1/webhook-deliveries/{found[0]['id']}")


class Gateway(Api):
    """`wa-gateway serve` on its own folder, and an admin's client. None unsets a setting."""

    # Set under pytest (see `fork_server.py`). Without it, every command starts as a user's would.
    forks = None

    def __init__(self, folder, **env):
        self.port, self.folder, self.process = free_port(), Path(folder), None
        super().__init__(f"http://127.0.0.1:{self.port}")
        self.data, self.log = self.folder / "data", self.folder / "serve.log"
        self.command = [sys.executable, "-m", "gateway"]
        ours = ("GATEWAY_", "PUBLIC_API_URL")
        self.env = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
        self.env |= {
            "GATEWAY_DATA_DIR": str(self.data),
            "GATEWAY_PORT": str(self.port),
            "GATEWAY_ADMIN_EMAIL": ADMIN["email"],
            "GATEWAY_ADMIN_PASSWORD": ADMIN["password"],
            "GATEWAY_GRAPH_URL": NOWHERE,
            "GATEWAY_WHATSAPP_PROXY": NOWHERE,
            **env,
            "PYTHONPATH": os.pathsep.join(filter(None, (str(ROOT), env.get("PYTHONPATH")))),
        }

    def spawn(self, *arguments, **env):
        """A long-running command with this gateway's settings, writing to its log."""
        with self.log.open("a") as log, Path(os.devnull).open() as nothing:
            if self._can_fork(env):
                return self.forks.run(arguments, (nothing, log, log), **self.options(**env))
            return subprocess.Popen(
                [*self.command, *arguments], stdout=log, stderr=log, **self.options(**env)
            )

    def cli(self, *arguments, stdin="", **env):
        """Runs a command to its end."""
        if self._can_fork(env):
            return self._run_forked(arguments, stdin, env)
        return subprocess.run(
            [*self.command, *arguments],
            input=stdin,
            capture_output=True,
            text=True,
            timeout=60,
            **self.options(**env),
        )

    def start(self, probe="/readyz", options=()):
        is_first = not (self.data.exists() or self.env.get("GATEWAY_DATABASE_URL"))
        if is_first and self._can_fork({}) and self.env["GATEWAY_DATA_DIR"] == str(self.data):
            self.forks.put_database(self.data)
        began, self.process = time.monotonic(), self.spawn("serve", *options)
        wait_for(lambda: self._answers(probe), probe, seconds=90)
        self.seconds_to_ready = time.monotonic() - began
        if self.token is None and self.env["GATEWAY_ADMIN_PASSWORD"]:
            self.token = self.post("/v1/auth/login", ADMIN)["access_token"]
        return self

    def stop(self):
        """SIGTERM. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        """`kill -9` of every process."""
        if self.process and self.process.poll() is None:
            kill(*family(self.process.pid))
            self.process.wait()

    def children(self, word):
        """The ids of the processes under `serve` whose command line holds `word`."""
        members = family(self.process.pid).items()
        return [pid for pid, line in members if word in line and pid != self.process.pid]

    def options(self, **env):
        """For `subprocess`, to run a command with this gateway's settings."""
        values = {name: value for name, value in (self.env | env).items() if value is not None}
        return {"env": values, "cwd": self.folder}

    def _can_fork(self, env):
        return self.forks and self.forks.can_run(self.command, self.options(**env)["env"])

    def _run_forked(self, arguments, stdin, env):
        with ExitStack() as stack:
            files = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3)]
            files[0].write(stdin)
            files[0].seek(0)
            process = self.forks.run(arguments, files, **self.options(**env))
            stack.callback(process.kill)
            code = process.wait(60)
            for file in files:
                file.seek(0)
            return subprocess.CompletedProcess(arguments, code, files[1].read(), files[2].read())

    def _answers(self, path):
        assert self.process.poll() is None, f"serve ended: {self.log.read_text()[-2000:]}"
        try:
            return self.http.get(path).is_success
        except httpx.TransportError:
            return False
