"""Agents, and the dashboard without a browser."""

import re
import secrets
from contextlib import contextmanager

import httpx

from tests.support.gateway import Api

PASSWORD = "a first password"


class Agent(Api):
    def __init__(self, gateway, made):
        self.email, self.path = made["email"], f"/v1/admins/{made['id']}"
        login = {"email": self.email, "password": PASSWORD}
        super().__init__(gateway.url, gateway.post("/v1/auth/login", login)["access_token"])


@contextmanager
def agent_of(gateway, *accounts):
    """Of every account, if none is given."""
    new = {"email": f"{secrets.token_hex(4)}@example.com", "password": PASSWORD, "role": "agent"}
    made = gateway.post("/v1/admins", new | {"account_ids": [a.id for a in accounts] or None})
    try:
        yield Agent(gateway, made)
    finally:
        gateway.request("DELETE", f"/v1/admins/{made['id']}")


class Pages:
    """Asks for pages and posts forms, logged in."""

    def __init__(self, url, email, password=PASSWORD):
        self.http = httpx.Client(base_url=url, trust_env=False)
        assert self.http.post("/", data={"email": email, "password": password}).status_code == 303
        form = self.http.get("/admins/password").text
        self._token = re.search(r'name="csrf_token" value="(\w+)"', form)[1]

    def request(self, method, path, query=None, **fields):
        form = fields | {"csrf_token": self._token} if method == "POST" else None
        return self.http.request(method, path, params=query, data=form)
