"""Walks every route that writes, with a token that has that route's scope and no other."""

from contextlib import closing

import pytest

from tests.api.test_every_route import (
    guarded,  # noqa: F401 (fixtures)
    routes,  # noqa: F401 (fixtures)
)
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT, NOWHERE
from tests.support.waiting import wait_for

pytestmark = pytest.mark.filterwarnings("ignore::litestar.exceptions.LitestarDeprecationWarning")

SECRET = "classified"
MEMBER = "15550100042"
# These give nothing, or only what the request itself made.
TELL_NOTHING = {
    # They need the read scope too.
    *("set_opt_out", "lift_opt_out", "create_broadcast", "cancel_broadcast", "resume_broadcast"),
    *("create_account", "delete_account", "request_pair_code", "erase_contact"),
    *("send_message", "delete_message", "mark_message_read", "mark_chat_read", "show_typing"),
    *("create_group", "change_participants", "reset_invite_link", "leave_group"),
    *("join_group", "block", "unblock", "set_disappearing_timer", "change_profile"),
    *("post_status", "delete_status"),
    *("create_webhook", "delete_webhook", "send_test_event", "recover"),
    *("create_template", "delete_template", "upload_media"),
    *("simulate_membership", "simulate_call", "simulate_failure", "simulate_template_status"),
}


def test_a_write_shows_nothing_that_takes_a_read_scope(gateway, guarded):  # noqa: F811
    account = gateway.account(name=SECRET)
    fields = {"name": SECRET, "headers": {"X-Shop": SECRET}, "retry_count": 0}
    webhook = account.webhook(f"{NOWHERE}/{SECRET}", ["message.received"], **fields)
    with closing(FakeModel()) as model:
        ai = Ai(account, model, mode="draft")
        drafts = [
            ai.ask(SECRET, f"1555010001{n}", status="draft", from_name=SECRET) for n in range(3)
        ]
    ai.change(enabled=False)
    file = {"base64": "aGVsbG8=", "filename": f"{SECRET}.txt"}
    theirs = account.receive(SECRET, from_name=SECRET, type="document", media=file)
    ours = account.wait_message(account.send(SECRET, type="document", media=file), "read")
    group = gateway.post(f"{account.path}/groups", {"name": SECRET, "participants": [MEMBER]})
    delivery = wait_for(lambda: account.deliveries(status="dead"))[0]
    secrets = [SECRET, MEMBER, delivery["last_error"], theirs["media"]["id"], ours["media"]["id"]]
    repeat = {"from": CONTACT, "body": "Mine", "wa_message_id": theirs["wa_message_id"]}
    # By handler, in an order that works: the body, and the ids that are special to it.
    calls = {
        "edit_ai_draft": ({"text": "Mine"}, {"reply_id": drafts[0]["reply_id"]}),
        "approve_ai_draft": ({}, {"reply_id": drafts[1]["reply_id"]}),
        "discard_ai_draft": ({}, {"reply_id": drafts[2]["reply_id"]}),
        "pause_ai": ({}, {}),
        "resume_ai": ({}, {}),
        "edit_message": ({"body": "Mine"}, {"message_id": ours["message_id"]}),
        "rename_group": ({"name": "Mine"}, {"chat_id": group["chat_id"]}),
        "simulate_message": (repeat, {}),
        "simulate_edit": ({"message_id": theirs["message_id"], "body": "Mine"}, {}),
        "simulate_deletion": ({"message_id": theirs["message_id"]}, {}),
        "simulate_connection": ({"status": "connected"}, {}),
        "retry_delivery": ({}, {"delivery_id": delivery["id"]}),
        **dict.fromkeys(("update_webhook", "rotate_secret", "dismiss_undelivered"), ({}, {})),
        **dict.fromkeys(("update_account", "connect", "disconnect"), ({}, {})),
        "log_out": ({}, {"account_id": gateway.account("linked", name=SECRET).id}),
    }
    writes = [
        route
        for route in guarded
        if route.method not in ("GET", "HEAD") and route.access not in ("admin", None)
    ]
    assert {route.name for route in writes} == calls.keys() | TELL_NOTHING

    usual = {"account_id": account.id, "chat_id": CONTACT, "webhook_id": webhook["id"]}
    tokens = {scope: gateway.with_token(scope) for scope in {route.access for route in writes}}
    answers = {}
    for name, (body, ids) in calls.items():
        for route in [route for route in writes if route.name == name]:
            path = route.path.format(**usual | ids)
            answers[name] = tokens[route.access].ok(route.method, path, body)
            assert [each for each in secrets if each in str(answers[name])] == [], route
    assert answers["update_webhook"].keys() == webhook.keys() - {"secret"}
    assert answers["update_account"].keys() == account.read().keys()
    assert answers["edit_message"].keys() >= ours.keys()
    assert (answers["resume_ai"]["name"], answers["edit_ai_draft"]["text"]) == (None, "Mine")
