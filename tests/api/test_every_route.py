"""Walks the app's own route table, so a new route is held to these rules from its first day."""

import asyncio
import re
from typing import NamedTuple

import pytest
from litestar.routes import HTTPRoute

from dashboard.app import create_dashboard
from gateway.app import create_routes
from gateway.core.receiving.meta_webhooks import Receiver
from gateway.core.runtime import open_runtime
from gateway.model.caller import SCOPES
from gateway.ops.installation import open_database
from tests.support.gateway import CONTACT, NOWHERE, Api
from tests.support.people import Pages, agent_of
from tests.support.storage import settings_of

# Whatever is added here can be reached by anyone on the network.
PUBLIC = {
    "GET /healthz",
    "GET /readyz",
    "GET /schema",
    "GET /schema/openapi.json",
    "GET /schema/{name}",
    "POST /v1/auth/login",
    # Litestar's plain copy of the OpenAPI document, which it always serves.
    "GET /_schema",
    "GET /_schema/openapi.json",
    "GET /_schema/{path}",
    # The dashboard's login, and what it needs.
    "GET /",
    "POST /",
    "GET /login",
    "POST /login",
    "GET /static/{version}/{name}",
    # These check a signature in place of a token.
    "GET /v1/meta/webhook",
    "POST /v1/meta/webhook",
    "POST /v1/chatwoot/webhook/{account_id}",
    "GET /v1/media/{media_id}",
    "HEAD /v1/media/{media_id}",
}
# By handler. Whatever is added here can be done by someone who was only given chats to answer.
FOR_AGENTS = {
    *("get_identity", "change_password", "list_accounts", "get_account", "list_templates"),
    *("list_chats", "get_chat", "mark_chat_read", "show_typing", "upload_media"),
    *("list_messages", "get_message", "send_message", "edit_message", "delete_message"),
    *("list_opt_outs", "set_opt_out", "lift_opt_out"),
    *("mark_message_read", "list_contacts", "get_picture", "look_up_number", "get_group"),
    *(
        "list_ai_replies",
        "list_all_ai_replies",
        "get_ai_reply",
        "edit_ai_draft",
        "approve_ai_draft",
        "discard_ai_draft",
        "pause_ai",
        "resume_ai",
        "list_ai_escalations",
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::litestar.exceptions.LitestarDeprecationWarning")
BODIES = {
    "recover": {"since": "2020-01-01"},
    "create_broadcast": {"name": "News", "message": {"body": "Hi"}, "recipients": [{"to": "x"}]},
}


class Route(NamedTuple):
    method: str
    path: str
    access: str | None
    name: str
    takes_account_filter: bool

    def __str__(self):
        return f"{self.method} {self.path}"

    @property
    def parameters(self):
        return re.findall(r"{(\w+)}", self.path)

    def call(self, api, ids=None, **query):
        path = re.sub(r"{(\w+)}", lambda name: (ids or {}).get(name[1], "x"), self.path)
        body = BODIES.get(self.name, {}) if self.method in ("POST", "PUT", "PATCH") else None
        headers = {"Authorization": f"Bearer {api.token}"} if api.token else {}
        with api.http.stream(self.method, path, json=body, params=query, headers=headers) as answer:
            if "event-stream" not in answer.headers.get("content-type", ""):
                answer.read()
        return answer


@pytest.fixture(scope="module")
def routes(shared_gateway):
    async def table():
        async with (
            open_database(settings_of(shared_gateway)) as db,
            open_runtime(db, "test") as runtime,
        ):
            api = create_routes(runtime, Receiver(runtime))
            return [*api.routes, *create_dashboard(runtime).routes]

    found = asyncio.run(table())
    assert all(isinstance(route, HTTPRoute) for route in found), "a mount hides its routes"
    return [
        Route(
            method,
            route.path_format,
            handler.opt.get("access"),
            handler.handler_name,
            "account_id" in handler.parsed_fn_signature.parameters,
        )
        for route in found
        for method, (handler, _) in route.route_handler_map.items()
        # `dashboard` only hands over to the second app, whose own routes are walked.
        if method != "OPTIONS" and handler.handler_name != "dashboard"
    ]


@pytest.fixture
def guarded(routes):
    """Those that take a token. The dashboard's take a cookie."""
    return [r for r in routes if str(r) not in PUBLIC and (r.access or r.path.startswith("/v1"))]


def things_of(account, webhook_path):
    """An id for each path parameter that names something of an account."""
    api = account.api
    webhook = api.post(webhook_path, {"url": NOWHERE, "events": ["*"], "retry_count": 0})
    message = account.receive()
    path = f"/v1/webhooks/{webhook['id']}"
    return {
        "account_id": account.id,
        "message_id": message["message_id"],
        "webhook_id": webhook["id"],
        "broadcast_id": api.post(f"{account.path}/broadcasts", BODIES["create_broadcast"])["id"],
        "delivery_id": api.get(f"{path}/deliveries")["data"][0]["id"],
        "recovery_id": api.post(f"{path}/recover", BODIES["recover"])["id"],
    }


def test_only_the_listed_routes_answer_a_stranger(gateway, routes, guarded):
    assert {str(route) for route in routes if route.access == "public"} <= PUBLIC
    for stranger in (Api(gateway.url), Api(gateway.url, "wag_pk_" + "0" * 64)):
        for route in routes:
            if str(route) in PUBLIC:
                continue
            answer = route.call(stranger)
            if route in guarded:
                assert answer.status_code == 401, route
            else:
                to_login = re.search(r"/(\?next=.*)?$", answer.headers.get("location", ""))
                assert to_login or answer.status_code in (401, 403), route


def test_each_route_needs_its_scope(gateway, guarded):
    lacking = {scope: gateway.with_token(*SCOPES - {scope}) for scope in SCOPES}
    lacking["admin"] = gateway.with_token(*SCOPES)
    open_to_any = {str(route) for route in guarded if route.access == "any"}
    assert open_to_any == {"GET /v1/auth/me", "GET /v1/event-types"}
    for route in guarded:
        if route.access != "any":
            answer = route.call(lacking[route.access or "admin"])
            assert answer.status_code == 403, route
            assert answer.json()["error"]["code"] == "INSUFFICIENT_SCOPE", route


def test_a_reading_scope_changes_nothing(guarded):
    changing = [route for route in guarded if route.method not in ("GET", "HEAD")]
    assert [str(route) for route in changing if (route.access or "").endswith(":read")] == []


@pytest.mark.parametrize("owner", ["another account", "the workspace"])
def test_what_is_not_a_tokens_own_does_not_exist(gateway, guarded, owner):
    mine, other = gateway.account(), gateway.account()
    webhooks = "/v1/webhooks" if owner == "the workspace" else f"{other.path}/webhooks"
    theirs, ours = things_of(other, webhooks), things_of(mine, f"{mine.path}/webhooks")
    bot = gateway.with_token(*SCOPES, account_ids=[mine.id])
    in_my_account = theirs | {"account_id": mine.id, "chat_id": CONTACT}

    for route in [route for route in guarded if route.access not in ("admin", None)]:
        foreign = set(route.parameters) & set(theirs)
        if route.parameters:
            assert foreign, f"add an id for {route} to things_of"
            assert route.call(bot, theirs).status_code == 404, route
        if "account_id" in foreign and len(foreign) > 1:
            # A body may be refused before the id is looked up.
            refusals = (404,) if route.method in ("GET", "DELETE") else (400, 404)
            assert route.call(bot, in_my_account).status_code in refusals, route
        if route.method == "GET" and route.name != "stream_events":
            answers = [route.call(bot, ours)]
            if route.takes_account_filter and "account_id" not in route.parameters:
                answers.append(route.call(bot, ours, account_id=other.id))
            for answer in answers:
                assert not [each for each in theirs.values() if each in answer.text], route

    assert bot.get("/v1/webhook-deliveries", webhook_id=theirs["webhook_id"])["data"] == []
    assert bot.get(f"/v1/webhook-deliveries/{ours['delivery_id']}")["payload"]
    bot.refused(403, "POST", "/v1/webhooks", {"url": NOWHERE, "events": ["*"]})
    assert gateway.get(f"/v1/webhooks/{theirs['webhook_id']}")["is_active"]


def test_an_agent_reaches_only_the_listed_routes(gateway, guarded):
    mine, other = gateway.account(), gateway.account()
    ours, theirs = (things_of(each, f"{each.path}/webhooks") for each in (mine, other))
    chat = {"chat_id": CONTACT}
    with agent_of(gateway, mine) as agent:
        answers = {route: route.call(agent, ours | chat) for route in guarded}
        allowed = [route for route, answer in answers.items() if answer.status_code != 403]
        assert {route.name for route in allowed} == FOR_AGENTS
        for route in allowed:
            if "account_id" in route.parameters:
                assert route.call(agent, theirs | chat).status_code == 404, route
            assert not [each for each in theirs.values() if each in answers[route].text], route


def test_an_agent_reaches_only_the_inbox_of_their_accounts(gateway, routes, guarded):
    mine, other = gateway.account(), gateway.account(name="Not for this agent")
    other.receive("Nor is this", from_name="Nor this")
    ours, theirs = (things_of(each, f"{each.path}/webhooks") for each in (mine, other))
    pages = [route for route in routes if route not in guarded and str(route) not in PUBLIC]
    own = {"GET /admins/password", "POST /admins/password"}
    hidden = [*theirs.values(), "Not for this agent", "Nor is this", "Nor this"]

    with agent_of(gateway, mine) as agent:
        browser = Pages(gateway.url, agent.email)

        def visit(route, ids, **query):
            path = re.sub(r"{(\w+)}", lambda name: ids.get(name[1], "x"), route.path)
            return browser.request(route.method, path, {"chat": CONTACT, **query})

        assert browser.request("GET", "/").headers["location"] == "/inbox"
        for route in pages:
            if str(route) == "POST /logout":
                continue
            in_inbox = route.path.split("/")[1] == "inbox"
            is_open = str(route) in own or (in_inbox and route.name != "write_from_the_phone")
            if is_open and "account_id" in route.parameters:
                assert visit(route, theirs).status_code == 404, route
            for answer in (visit(route, ours), visit(route, ours, q="nor")):
                assert (answer.status_code != 403) == is_open, route
                assert not [each for each in hidden if each in answer.text], route
        assert browser.request("POST", "/logout").status_code == 303
