"""Broadcasts on the running server."""

import csv
import io
from contextlib import closing

import pytest

from gateway.base import clock
from gateway.core.media.store import remove_if_unused
from tests.ops.test_erasure import erase, tables_holding
from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded
from tests.support.storage import write_beside
from tests.support.waiting import wait_for


def fields(recipients, **more):
    return {"name": "News", "message": {"body": "Hi {{name}}"}, "recipients": recipients} | more


def finished(account, made):
    path = f"{account.path}/broadcasts/{made['id']}"
    return wait_for(lambda: (now := account.api.get(path))["finished_at"] and now, "its end")


def test_from_a_dry_run_to_the_report(gateway, account):
    route = f"{account.path}/broadcasts"
    body = fields(
        [
            {"to": 15550200001, "variables": {"name": 7, "unused": None}},
            {"to": '=HYPERLINK("x");=1\n@2', "row": 9},
            {"to": "+1 555 020 0002", "variables": {"name": None}},
        ]
    )
    gateway.with_token("messages:send").refused(403, "POST", route, body)
    dry = gateway.request("POST", route, body | {"dry_run": True})
    assert (dry.status_code, dry.json()["preview"]) == (
        200,
        [{"to": "15550200001", "body": "Hi 7"}],
    )
    answer = gateway.request("POST", route, body)
    assert answer.status_code == 202
    done = finished(account, made := answer.json())
    assert (done["counts"]["read"], done["skipped"]) == (1, made["skipped"])
    assert [each["id"] for each in gateway.get(route)["data"]] == [made["id"]]
    (message,) = account.messages(broadcast_id=made["id"])
    assert (message["origin"], gateway.get(f"{account.path}/chats")["data"]) == ("broadcast", [])
    report = gateway.request("GET", f"{route}/{made['id']}/report.csv").content.decode("utf-8-sig")
    assert [row[:4] for row in csv.reader(io.StringIO(report))][1:] == [
        ["1", "'15550200001", "read", ""],
        ["9", "'=HYPERLINK(\"x\");'=1\n'@2", "skipped", "invalid_number"],
        ["3", "'+1 555 020 0002", "skipped", "missing_variable"],
    ]
    gateway.refused(409, "POST", f"{route}/{made['id']}/cancel")


def test_bad_requests_name_their_field(gateway, account):
    one = [{"to": CONTACT}]
    for field, body in {
        "recipients[1].phone": fields([*one, {"to": CONTACT, "phone": 1}]),
        "recipients": fields(one * 50_001),
        "message.to": fields(one, message={"body": "Hi", "to": CONTACT}),
        "message.body": fields(one, message={}),
        "message.reply_to": fields(one, message={"body": "Hi", "reply_to": "msg_1"}),
        "send_at": fields(one, send_at="2030-01-01T09:00"),
    }.items():
        error = gateway.refused(400, "POST", f"{account.path}/broadcasts", body)
        assert error["details"][0]["field"] == field


@pytest.mark.slow
def test_its_file_waits_for_it_and_an_erased_person_gets_nothing(gateway, account):
    gateway.post(f"{account.path}/disconnect")
    upload = gateway.ok("POST", f"{account.path}/media", files={"file": ("menu.txt", b"Menu")})
    people = [{"to": CONTACT}, {"to": "15550177041"}]
    message = {"type": "document", "media": {"id": upload["id"]}}
    made = gateway.post(f"{account.path}/broadcasts", fields(people, message=message))
    write_beside(gateway, lambda tx: remove_if_unused(tx, upload["id"]))
    erase(gateway, "15550177041")
    gateway.post(f"{account.path}/connect")
    assert finished(account, made)["counts"]["read"] == 1
    assert tables_holding(gateway, "15550177041") == set()

    message["media"] = encoded(b"Prices", filename="prices.txt")
    soon = fields(people[:1], message=message, send_at=clock.iso(clock.now() + 300))
    assert (
        finished(account, gateway.post(f"{account.path}/broadcasts", soon))["counts"]["read"] == 1
    )


def test_the_ai_and_chatwoot_see_it_only_when_the_customer_answers(gateway, account):
    people = [{"to": to, "variables": {"name": to}} for to in (CONTACT, "15550200002")]
    with closing(FakeModel()) as model, closing(FakeChatwoot()) as chatwoot:
        chatwoot.link(account)
        ai = Ai(account, model)
        finished(account, gateway.post(f"{account.path}/broadcasts", fields(people)))
        ai.ask("Tell me more")
        assert f"Hi {CONTACT}" in str(model.prompts())
        chatwoot.wait_messages(3)
        assert chatwoot.texts()[:2] == [f"Hi {CONTACT}", "Tell me more"]
        assert "Hi 15550200002" not in chatwoot.texts()
