"""Never the wrong person, never twice, never lost."""

from contextlib import closing

import pytest
from sqlalchemy import update

from gateway.base import clock
from gateway.chatwoot import problems
from gateway.db.tables.chatwoot import chatwoot_conversations, chatwoot_links, chatwoot_messages
from gateway.ops.problems.sources import find_problems
from tests.chatwoot.test_to_whatsapp import reason_of, sent
from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.gateway import CONTACT
from tests.support.memory import Memory
from tests.support.storage import on_database, write_beside
from tests.support.waiting import wait_for

OTHER = "15550100002"


def start(chatwoot, number):
    """An agent opens a conversation with a new contact."""
    contact = chatwoot.add_contact(name="New", phone_number=f"+{number}")
    ids = {"inbox_id": max(chatwoot.inboxes), "contact_id": contact["id"], "source_id": "uuid"}
    return chatwoot.add_conversation(ids)["id"]


def as_an_earlier_release_stored_them(gateway, account):
    times = {chatwoot_conversations: "opened_at", chatwoot_messages: "written_at"}
    changes = [
        update(t).filter_by(account_id=account.id).values({c: None}) for t, c in times.items()
    ]
    write_beside(gateway, lambda tx: [tx.execute(each) for each in changes] and None)


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_ids_that_chatwoot_uses_again(gateway, account, chatwoot, settle, is_upgraded):
    empty = chatwoot.backup()
    first = account.receive("From the first")
    chatwoot.wait_messages(1)
    chatwoot.write("To the first")
    settle()
    if is_upgraded:
        as_an_earlier_release_stored_them(gateway, account)
    chatwoot.restore(empty)
    account.receive("From the second", OTHER)
    chatwoot.wait_messages(1)
    assert chatwoot.write("To the second")["id"] == 2
    gateway.post(f"{account.path}/sandbox/deletions", {"message_id": first["message_id"]})
    settle()
    account.receive("The first again")
    settle()
    assert [(each["to"], each["body"]) for each in sent(account)] == [
        (CONTACT, "To the first"),
        (OTHER, "To the second"),
    ]
    assert [(each["conversation_id"], each["content"]) for each in chatwoot.messages.values()] == [
        (1, "From the second"),
        (1, "To the second"),
        (2, "The first again"),
    ]


def test_ids_that_the_gateway_has_not_seen_used_again(gateway, account, chatwoot, settle):
    empty = chatwoot.backup()
    first = account.receive("From the first")
    settle()
    chatwoot.restore(empty)
    chatwoot.write("A note about someone else", start(chatwoot, OTHER), private=True)
    gateway.post(f"{account.path}/sandbox/deletions", {"message_id": first["message_id"]})
    account.receive("Again")
    settle()
    assert chatwoot.texts() == ["A note about someone else", "Again"]
    assert chatwoot.messages[2]["conversation_id"] == 2


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_an_agent_writes_first_under_a_used_id(gateway, account, chatwoot, settle, is_upgraded):
    empty = chatwoot.backup()
    account.receive("From the first")
    settle()
    chatwoot.restore(empty)
    if is_upgraded:
        as_an_earlier_release_stored_them(gateway, account)
    message = chatwoot.write("Hello", start(chatwoot, OTHER))
    if is_upgraded:
        assert "another number" in reason_of(message)
        settle()
        assert sent(account) == []
        chatwoot.retry(message)
    settle()
    assert [(each["to"], each["body"]) for each in sent(account)] == [(OTHER, "Hello")]


def test_an_inbox_id_that_is_used_again_gets_nothing(gateway, account, unlinked, settle):
    empty = unlinked.backup()
    unlinked.link(account)
    unlinked.restore(empty)
    theirs = unlinked.add_inbox({"name": "SMS", "channel": {"type": "api", "webhook_url": "x"}})
    account.receive("Hello")
    error = wait_for(lambda: gateway.get(f"{account.path}/chatwoot")["last_error"], "the error")
    assert ("no longer calls" in error, unlinked.contacts) == (True, {})
    assert unlinked.link(account)["inbox_id"] == 2
    settle()
    assert (unlinked.texts(), theirs["webhook_url"]) == (["Hello"], "x")


def test_a_numbers_new_owner_gets_a_conversation_of_their_own(account, chatwoot, settle):
    account.receive("From the earlier owner")
    settle()
    chatwoot.conversations[1]["source_id"] = source_id = f"{OTHER}@s.whatsapp.net"
    chatwoot.contact_inboxes[1, source_id] = 1
    account.receive("From the new one", OTHER)
    settle()
    chatwoot.write("One", 1), chatwoot.write("Two", 2)
    settle()
    assert {each["body"]: each["to"] for each in sent(account)} == {"One": CONTACT, "Two": OTHER}


def test_a_waiting_reply_outlasts_a_new_address(gateway, account, chatwoot, settle):
    account.receive("Hello")
    settle()
    chatwoot.before = lambda request: 503
    message = chatwoot.write("Here", files=[("file", "a.txt", b"Prices")])
    wait_for(lambda: gateway.get(f"{account.path}/chatwoot")["last_error"], "the outage")
    with closing(FakeChatwoot()) as moved:
        moved.restore(chatwoot.backup())
        moved.files = chatwoot.files
        assert moved.link(account)["inbox_id"] == 1
        wait_for(lambda: moved.messages[message["id"]]["status"] == "read", "the reply")
    assert [each["body"] for each in sent(account)] == ["Here"]


def test_a_reply_in_an_inbox_that_was_left_is_marked_as_failed(account, chatwoot, settle):
    account.receive("Hello")
    settle()
    inbox = chatwoot.add_inbox({"name": "Second", "channel": {"type": "api"}})
    chatwoot.inboxes[1]["secret"] = inbox["secret"]
    chatwoot.link(account, inbox_id=inbox["id"])
    assert (chatwoot.write("Hi")["status"], sent(account)) == ("failed", [])


def test_the_flood_limit_only_delays(account, chatwoot):
    chatwoot.most_a_minute = 2
    for number in range(4):
        account.receive(str(number))
    # More tries than a refused message gets.
    wait_for(lambda: chatwoot.link(account) and str(chatwoot.requests).count('"content":"2"') > 7)
    chatwoot.ahead += 61
    wait_for(lambda: chatwoot.link(account)["backlog"] == 0, "the next minute")
    assert chatwoot.texts() == list("0123")


def test_nothing_is_skipped_while_chatwoot_refuses_every_post(account, chatwoot):
    chatwoot.before = lambda request: b"message_type" in request.body and 500
    account.receive("One")
    wait_for(lambda: chatwoot.link(account) and str(chatwoot.requests).count('"One"') > 6)
    chatwoot.before = lambda request: None
    wait_for(lambda: chatwoot.link(account)["backlog"] == 0, "the retry")
    assert chatwoot.texts() == ["One"]


def test_retry_carries_out_a_deletion_that_the_gateway_missed(account, chatwoot, settle):
    account.receive("Hello")
    settle()
    known = chatwoot.write("Oops")
    settle()
    chatwoot.can_call_back, chatwoot.deleted_text = False, "Esta mensagem foi excluída"
    unknown = chatwoot.write("Never sent")
    chatwoot.delete(known), chatwoot.delete(unknown), chatwoot.flush()
    assert (known["status"], unknown["status"]) == ("failed", "failed")
    chatwoot.can_call_back = True
    chatwoot.retry(known), chatwoot.retry(unknown)
    settle()
    assert ["deleted_at" in each for each in sent(account)] == [True]


def test_a_revoked_token_is_a_problem_with_its_fix(gateway, account, chatwoot, settle):
    chatwoot.token = "new"
    account.receive("Hello")
    wait_for(lambda: gateway.get(f"{account.path}/chatwoot")["state"] == "failing", "the error")
    found = on_database(gateway, lambda db: db.read(find_problems))
    (problem,) = [each for each in found if each.about == account.id]
    assert (problem.kind.mail, "was reset" in problem.cause) == ("later", True)
    chatwoot.link(account)
    settle()
    assert chatwoot.texts() == ["Hello"]


def test_a_chatwoot_that_cannot_call_back_is_failing(gateway, account, chatwoot):
    account.receive("Hello")
    path = f"{account.path}/chatwoot"
    wait_for(lambda: chatwoot.messages and not gateway.get(path)["backlog"], "the post")
    assert gateway.get(path)["state"] == "connected"
    earlier = {"unheard_since": chatwoot_links.c.unheard_since - 3 * clock.MINUTE}
    ageing = update(chatwoot_links).filter_by(account_id=account.id).values(earlier)
    write_beside(gateway, lambda tx: tx.execute(ageing) and None)
    assert "SAFE_FETCH_ALLOW_PRIVATE_NETWORK" in gateway.get(path)["last_error"]
    chatwoot.flush()
    assert gateway.get(path)["state"] == "connected"


def test_a_call_that_overtakes_its_posts_answer_counts(monkeypatch):
    with Memory.opened(monkeypatch) as memory:
        tx, link = memory.tx, dict.fromkeys(("chatwoot_account_id", "inbox_id", "groups"), 1)
        link |= {"base_url": "https://chatwoot.example", "sealed_secrets": b""}
        tx.insert(chatwoot_links, [link | {"account_id": memory.add_account("acc_1").id}])
        assert "another host" in next(problems.chatwoot_problems(tx)).fix
        problems.note_call(tx, "acc_1")
        problems.expect_call(tx, "acc_1", tx.steady - 5)
        memory.wait(clock.HOUR)
        assert list(problems.chatwoot_problems(tx)) == []


@pytest.mark.slow
def test_deletions_made_while_the_gateway_was_down(new_gateway, unlinked):
    gateway, chatwoot = new_gateway().start(), unlinked
    chatwoot.link(account := gateway.account())
    for count, number in enumerate((CONTACT, OTHER, "15550100003"), 1):
        account.receive("Hello", number)
        chatwoot.wait_messages(count)
    texts = {"Wrong price": 1, chatwoot.deleted_text: 1, "Retried": 2, "Kept": 2, "Gone": 3}
    written = [chatwoot.write(*each) for each in texts.items()]
    wait_for(lambda: {each["status"] for each in written} == {"read"}, "the statuses")
    gateway.stop()
    chatwoot.can_call_back = False
    chatwoot.delete(written[0]), chatwoot.delete(written[2]), chatwoot.retry(written[2])
    chatwoot.delete_contact(3)
    chatwoot.webhooks.clear()
    chatwoot.update_message({"status": "failed"}, 1, written[0]["id"])
    chatwoot.can_call_back = True
    gateway.start()
    wait_for(lambda: not gateway.get(f"{account.path}/chatwoot")["backlog"], "the search")
    assert {each["body"] for each in sent(account)} == {None, chatwoot.deleted_text, "Kept", "Gone"}
    assert [written[0]["status"], written[2]["status"]] == ["sent", "sent"]


def test_an_agent_may_type_the_text_of_a_deleted_message(account, chatwoot, settle):
    account.receive("What did it say?")
    settle()
    message = chatwoot.write(chatwoot.deleted_text)
    wait_for(lambda: message["status"] == "read", "the status")
    settle()
    assert [each["body"] for each in sent(account)] == [chatwoot.deleted_text]


def test_an_earlier_releases_id_that_is_used_again_at_once(gateway, account, chatwoot, settle):
    account.receive("Hello")
    settle()
    backup = chatwoot.backup()
    chatwoot.write("Before")
    settle()
    as_an_earlier_release_stored_them(gateway, account)
    chatwoot.restore(backup)
    chatwoot.ahead = 60
    chatwoot.write("After")
    settle()
    assert [each["body"] for each in sent(account)] == ["Before", "After"]


def test_an_earlier_releases_conversation_in_anothers_inbox(gateway, account, unlinked, settle):
    empty = unlinked.backup()
    unlinked.link(account)
    account.receive("Hello")
    settle()
    as_an_earlier_release_stored_them(gateway, account)
    unlinked.restore(empty)
    unlinked.link(second := gateway.account())
    second.receive("To the second number")
    unlinked.wait_messages(1)
    account.receive("To the first number")
    path = f"{account.path}/chatwoot"
    wait_for(lambda: gateway.get(path)["last_error"] or len(unlinked.messages) > 1, "a try")
    unlinked.link(account)
    places = [each["conversation_id"] for each in unlinked.wait_messages(2)]
    assert [unlinked.conversations[each]["inbox_id"] for each in places] == [1, 2]
