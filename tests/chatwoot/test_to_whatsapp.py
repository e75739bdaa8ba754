from contextlib import closing

import pytest

from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.media_files import picture, sound
from tests.support.waiting import wait_for


@pytest.fixture
def question(account, chatwoot):
    message = account.receive("Are you open?")
    chatwoot.wait_messages(1)
    return message


def sent(account):
    return [each for each in account.messages()[::-1] if each["direction"] == "outgoing"]


def reason_of(message):
    wait_for(lambda: message["status"] == "failed", "a failure")
    return message["content_attributes"]["external_error"]


def test_answers_go_once_and_in_order_and_notes_stay(account, chatwoot, question, settle):
    quote = {"in_reply_to": min(chatwoot.messages)}
    answer = chatwoot.write(
        "**Yes**, [here](https://example.com)", content_attributes=quote, flush=False
    )
    chatwoot.write("A rude note", private=True, flush=False)
    chatwoot.write("Until *six*", flush=False)
    chatwoot.delete(chatwoot.write("Oops", flush=False))
    chatwoot.webhooks = chatwoot.webhooks[::-1] * 2
    settle()
    assert [(each["body"], each["reply_to"], each["origin"]) for each in sent(account)] == [
        ("*Yes*, here (https://example.com)", question["message_id"], "chatwoot"),
        ("Until _six_", None, "chatwoot"),
    ]
    wait_for(lambda: answer["status"] == "read", "the status")
    assert len(chatwoot.messages) == 5

    chatwoot.delete(answer)
    settle()
    assert ["deleted_at" in each for each in sent(account)] == [True, False]


def test_files(account, chatwoot, question, settle):
    files = [
        ("image", "a.png", picture()),
        ("audio", "b.wav", sound(1)),
        ("file", "c.txt", b"Prices"),
        ("image", "d.svg", b"<svg xmlns='http://www.w3.org/2000/svg'/>"),
    ]
    chatwoot.write("Here", files=files)
    settle()
    assert [(each["type"], each["body"], each.get("voice")) for each in sent(account)] == [
        ("image", "Here", None),
        ("audio", None, True),
        ("document", None, None),
        ("document", None, None),
    ]
    assert account.api.request("GET", sent(account)[2]["media"]["url"]).content == b"Prices"


def test_a_file_on_another_private_server_is_refused(account, chatwoot, question, receiver):
    file = {"file_type": "file", "data_url": f"{receiver.url}/secret.txt"}
    message = chatwoot.write("Here", attachments=[file])
    assert "GATEWAY_PRIVATE_MEDIA_SOURCES" in reason_of(message)
    assert (receiver.requests, sent(account)) == ([], [])


def test_a_file_that_chatwoot_has_lost_fails_its_message_and_the_next_goes(
    account, chatwoot, question
):
    file = {"file_type": "file", "data_url": f"{chatwoot.url}/disk/lost.txt"}
    message = chatwoot.write("Here", attachments=[file])
    chatwoot.write("Next")
    # Saving the link cuts the waits short.
    wait_for(lambda: chatwoot.link(account) and sent(account), "the retries")
    assert [each["body"] for each in sent(account)] == ["Next"]
    assert "could not be fetched" in reason_of(message)


def test_a_failure_has_its_reason_and_retry_sends_once(
    gateway, account, chatwoot, question, settle
):
    gateway.post(f"{account.path}/sandbox/failures", {"to": CONTACT, "title": "Window closed."})
    message = chatwoot.write("Hello")
    assert reason_of(message) == "Window closed."
    settle()
    assert len(sent(account)) == 1
    chatwoot.retry(message)
    wait_for(lambda: message["status"] == "read", "the second try")
    settle()
    assert [each["status"] for each in sent(account)] == ["failed", "read"]


def test_retry_sends_what_the_gateway_never_got(account, chatwoot, question, settle):
    chatwoot.can_call_back = False
    lost, old = chatwoot.write("Lost"), chatwoot.write("Old")
    chatwoot.can_call_back = True
    chatwoot.update_message({"status": "read"}, old["conversation_id"], old["id"])
    chatwoot.retry(lost)
    settle()
    assert [each["body"] for each in sent(account)] == ["Lost"]


def test_an_agent_starts_a_conversation(account, chatwoot, settle):
    def start(**contact):
        contact_id, (inbox_id,) = (
            chatwoot.add_contact(name="New", **contact)["id"],
            chatwoot.inboxes,
        )
        ids = {"inbox_id": inbox_id, "contact_id": contact_id, "source_id": f"uuid-{contact_id}"}
        return chatwoot.write("Hello", chatwoot.add_conversation(ids)["id"])

    nowhere, message = start(identifier="15550100005"), start(phone_number=f"+{CONTACT}")
    assert "no phone number" in reason_of(nowhere)
    settle()
    assert [each["to"] for each in sent(account)] == [CONTACT]
    account.receive("Who is this?")
    assert chatwoot.wait_messages(3)[2]["conversation_id"] == message["conversation_id"]


def test_a_corrected_number_is_used_until_its_owner_writes(account, chatwoot, settle):
    contact = chatwoot.add_contact(name="New", phone_number="+15550100005")
    ids = {"inbox_id": max(chatwoot.inboxes), "contact_id": contact["id"], "source_id": "uuid"}
    conversation_id = chatwoot.add_conversation(ids)["id"]
    chatwoot.write("Hello")
    settle()
    contact["phone_number"] = f"+{CONTACT}"
    chatwoot.write("Hello again")
    settle()
    account.receive("Hi")
    assert chatwoot.wait_messages(3)[2]["conversation_id"] == conversation_id
    contact["phone_number"] = "+15550100006"
    chatwoot.write("Good to hear from you")
    settle()
    assert [each["to"] for each in sent(account)] == ["15550100005", CONTACT, CONTACT]


def test_only_a_person_pauses_the_ai(account, chatwoot, question, settle):
    with closing(FakeModel()) as model:
        ai = Ai(account, model)
        chatwoot.write("Welcome", message_type="template", sender=None)
        chatwoot.write("I am a bot", sender={"id": 2, "type": "agent_bot"})
        settle()
        assert (len(sent(account)), ai.pause_of()) == (2, None)
        chatwoot.write("Ann here")
        settle()
        assert ai.pause_of()["reason"] == "answered"
