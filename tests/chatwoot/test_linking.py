import subprocess
import sys
import threading
from contextlib import closing

import pytest

from tests.support.fake_chatwoot import ACCOUNT_ID, OTHER_TOKENS, TOKEN, FakeChatwoot
from tests.support.gateway import CONTACT, NOWHERE
from tests.support.storage import all_rows
from tests.support.waiting import wait_for


def test_linking_makes_one_inbox_and_hides_the_token(gateway, account, unlinked):
    path = f"{account.path}/chatwoot"
    gateway.refused(404, "GET", path)
    link = unlinked.link(account, base_url=f" {unlinked.url}/app/accounts/7/dashboard ")
    assert (link["base_url"], link["state"], link["signed"]) == (unlinked.url, "connected", True)
    assert unlinked.link(account, access_token=None, groups=True) == link | {"groups": True}
    assert TOKEN not in str(gateway.get(path)) + str(all_rows(gateway)) + gateway.log.read_text()
    gateway.delete(path)
    gateway.refused(404, "GET", path)
    assert unlinked.deliver({"event": "message_created"}).status_code == 401
    assert [unlinked.link(account)["inbox_id"]] == list(unlinked.inboxes)


def test_each_mistake_names_its_field(gateway, account, unlinked, receiver):
    receiver.reply = lambda request: (200, b"<html>A login page</html>")
    email = unlinked.add_inbox({"name": "Mail", "channel": {"type": "email"}})
    taken = unlinked.link(gateway.account())["inbox_id"]
    usual = {"base_url": unlinked.url, "chatwoot_account_id": ACCOUNT_ID, "access_token": TOKEN}
    for field, values in {
        "base_url": [NOWHERE, receiver.url, "ftp://127.0.0.1", "http://ann:secret@127.0.0.1:9"],
        "access_token": ["wrong", "two\nlines", None],
        "chatwoot_account_id": [8, 0],
        "inbox_id": [email["id"], taken, 999],
    }.items():
        for value in values:
            error = gateway.refused(400, "PUT", f"{account.path}/chatwoot", usual | {field: value})
            assert [each["field"] for each in error["details"]] == [field], value


def test_a_stored_token_does_not_follow_to_another_server(gateway, account, chatwoot, receiver):
    moved = {"base_url": receiver.url, "chatwoot_account_id": ACCOUNT_ID}
    gateway.refused(400, "PUT", f"{account.path}/chatwoot", moved)
    assert receiver.requests == []


@pytest.mark.parametrize("signs", [True, False])
def test_the_webhook_needs_its_secrets(account, signs):
    with closing(FakeChatwoot("4.13.0" if signs else "4.12.0")) as chatwoot:
        inbox = chatwoot.add_inbox({"name": "Ours", "channel": {"type": "api"}})
        chatwoot.link(account, inbox_id=inbox["id"])
        url, typing = inbox["webhook_url"], {"event": "conversation_typing_on"}
        assert chatwoot.deliver(typing).status_code == 204
        for wrong in (url + "é", url.partition("?")[0]):
            assert chatwoot.deliver(typing, wrong).status_code == 401
        for secret in ("another", ""):
            assert chatwoot.deliver(typing, secret=secret).status_code == (401 if signs else 204)
        for junk in ([], {"event": "message_created", "id": 2**70}):
            assert chatwoot.deliver(junk).status_code == 400


def test_erasure_and_deletion_leave_nothing(gateway, account, chatwoot, settle):
    def ours():
        rows = all_rows(gateway).items()
        return {
            name for name, its in rows if name.startswith("chatwoot") and account.id in str(its)
        }

    account.receive("First")
    settle()
    chatwoot.before = lambda request: 503
    account.receive("Second")
    assert len(ours()) == 4
    gateway.post("/v1/contacts/erase", {"contact": CONTACT})
    assert ours() == {"chatwoot_links"}
    account.receive("Third", "15550100002")
    gateway.delete(account.path)
    wait_for(lambda: not ours(), "the rows to go")


def test_what_is_under_way_follows_the_link_to_another_inbox(account, chatwoot, settle):
    reached, moved = threading.Event(), threading.Event()

    def hold(request, answer):
        if request.path.endswith("/conversations") and request.method == "POST":
            reached.set()
            moved.wait(30)
        return answer

    chatwoot.after = hold
    account.receive("One")
    wait_for(reached.is_set, "a conversation in the first inbox")
    inbox = chatwoot.add_inbox({"name": "Second", "channel": {"type": "api"}})
    chatwoot.link(account, inbox_id=inbox["id"])
    moved.set()
    account.receive("Two")
    settle()
    inbox_of = {each["id"]: each["inbox_id"] for each in chatwoot.conversations.values()}
    shown = [(m["content"], inbox_of[m["conversation_id"]]) for m in chatwoot.messages.values()]
    assert shown[-2:] == [("One", inbox["id"]), ("Two", inbox["id"])]


def test_each_refusal_has_its_own_advice(gateway, account, unlinked):
    def advice(token=TOKEN):
        link = {"base_url": unlinked.url, "chatwoot_account_id": ACCOUNT_ID, "access_token": token}
        (detail,) = gateway.refused(400, "PUT", f"{account.path}/chatwoot", link)["details"]
        return f"{detail['field']}: {detail['message']}"

    fixes = ("only an agent", "a bot's token", "after /accounts/", "reactivate")
    for token, fix in zip(OTHER_TOKENS, fixes, strict=True):
        assert fix in advice(token)
    unlinked.most_inboxes = 0
    assert advice().startswith("inbox_id: Chatwoot answered HTTP 402")
    unlinked.version = "4.1.0"
    assert "4.2 or later" in advice()
    unlinked.before = lambda request: (403, b"<html>Blocked</html>")
    assert "proxy or firewall" in advice()


def test_the_lowest_version_finds_a_contact_that_exists(account):
    with closing(FakeChatwoot("4.2.0")) as chatwoot:
        chatwoot.add_contact(name="Ann", phone_number=f"+{CONTACT}")
        chatwoot.link(account)
        account.receive()
        chatwoot.wait_messages(1)
        assert len(chatwoot.contacts) == 1


@pytest.mark.slow
def test_the_bridge_is_loaded_only_when_it_is_used():
    code = "import sys, gateway.app, workers.actors, dashboard.pages.chatwoot; print(*sys.modules)"
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    loaded = {name.rpartition(".")[2] for name in names if name.startswith("gateway.chatwoot.")}
    assert loaded <= {"links", "problems", "queue", "subscriber"}
