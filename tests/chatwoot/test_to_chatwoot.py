import pytest

from gateway.core.jobs import failed_items
from gateway.ops.doctor.records import records
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded, picture, sound
from tests.support.storage import all_rows, on_database
from tests.support.waiting import wait_for

HIDDEN, GROUP = "100000000000001@lid", "120363000000000001@g.us"


def is_a_post(request):
    return request.method == "POST" and request.path.endswith("/messages")


def test_a_chat_is_shown_in_order_and_nothing_comes_back(account, chatwoot, settle):
    account.receive("Old", history=True)
    account.receive("Not for agents", chat_id=GROUP)
    first = account.receive("*Hello*", from_name="Ann")
    account.receive("Again", reply_to=first["message_id"])
    account.receive(
        None, type="location", location={"latitude": 1.5, "longitude": -2, "name": "Shop"}
    )
    account.receive(None, type="contacts", contacts=[{"name": "Bo", "phones": ["+15550100002"]}])
    account.receive("From the phone", None, from_me=True, chat_id=CONTACT)
    account.wait_message(account.send("From a bot"), "read")
    settle()

    shown = list(chatwoot.messages.values())
    assert [(each["message_type"], each["content"]) for each in shown] == [
        ("incoming", "**Hello**"),
        ("incoming", "Again"),
        ("incoming", "_Location:_ Shop\nhttps://maps.google.com/?q=1.500000,-2.000000"),
        ("incoming", "_Contact:_ Bo, +15550100002"),
        ("outgoing", "From the phone"),
        ("outgoing", "From a bot"),
    ]
    assert shown[1]["content_attributes"] == {"in_reply_to": shown[0]["id"]}
    assert shown[-1]["status"] == "read"
    (contact,) = chatwoot.contacts.values()
    assert (contact["name"], contact["phone_number"]) == ("Ann", f"+{CONTACT}")
    assert len(chatwoot.conversations) == 1
    assert len(account.messages()) == 8


def test_files_and_one_that_is_too_large(account, chatwoot, settle):
    photo = picture()
    account.receive("Look", type="image", media=encoded(photo, filename="café 1.png"))
    account.receive(None, type="audio", voice=True, media=encoded(sound(1)))
    image, voice = chatwoot.wait_messages(2)
    assert image["content"] == "Look"
    assert image["attachments"] == [
        {"name": "café 1.png", "type": "image/png", "data": photo.hex()}
    ]
    assert voice["attachments"][0]["type"] == "audio/ogg"

    chatwoot.before = lambda request: b"attachments[]" in request.body and (413, b"<html>")
    account.receive("Big", type="image", media=encoded(photo))
    text, _, link = chatwoot.wait_messages(3)[2]["content"].rpartition(" ")
    assert text == "Big\n_The image could not be attached:_"
    assert account.api.request("GET", link).content == photo


def test_an_edit_follows_and_a_deletion_takes_both(gateway, account, chatwoot, settle):
    message = {"message_id": account.receive("At 5")["message_id"]}
    settle()
    gateway.post(f"{account.path}/sandbox/edits", message | {"body": "At 6"})
    original, edit = chatwoot.wait_messages(2)
    assert edit["content"] == "_Edited:_\nAt 6"
    assert edit["content_attributes"] == {"in_reply_to": original["id"]}
    gateway.post(f"{account.path}/sandbox/deletions", message)
    settle()
    assert chatwoot.texts() == ["This message was deleted"] * 2


def test_a_group_is_one_contact(account, chatwoot):
    chatwoot.link(account, groups=True)
    account.receive("Hi", chat_id=GROUP, chat_name="Bakers", from_name="Ann")
    assert chatwoot.wait_messages(1)[0]["content"] == f"**Ann (+{CONTACT}):**\nHi"
    assert [each["name"] for each in chatwoot.contacts.values()] == ["Bakers (group)"]


def test_an_outage_is_shown_and_loses_nothing(gateway, account, chatwoot, settle):
    account.receive("0")
    settle()
    # What a proxy answers while Chatwoot's container is away.
    chatwoot.before = lambda request: (404, b"404 page not found")
    for number in range(1, 6):
        account.receive(str(number))
    path = f"{account.path}/chatwoot"
    link = wait_for(lambda: (now := gateway.get(path))["state"] == "failing" and now, "failing")
    assert link["backlog"] == 5
    metrics = gateway.request("GET", "/metrics").text
    assert f'wa_gateway_chatwoot_backlog{{account_id="{account.id}"}} 5.0' in metrics
    findings = on_database(gateway, lambda db: db.read(records))
    (finding,) = [each for each in findings if each.topic == "Chatwoot"]
    assert (finding.level, "HTTP 404" in finding.message) == ("problem", True)
    chatwoot.write("Agents still get through")
    wait_for(lambda: account.messages()[0]["origin"] == "chatwoot", "the answer")

    chatwoot.before = lambda request: None
    chatwoot.link(account)
    settle()
    assert [text for text in chatwoot.texts() if text.isdigit()] == list("012345")
    assert (len(chatwoot.conversations), gateway.get(path)["state"]) == (1, "connected")


def test_a_lost_answer_makes_nothing_twice(account, chatwoot, settle):
    lost = set()

    def hang_up_once(request, answer):
        if request.method != "POST" or "filter" in request.path or request.path in lost:
            return answer
        lost.add(request.path)
        for _ in range(125 * is_a_post(request)):
            chatwoot.write("A note", private=True, flush=False)
        return None

    chatwoot.after = hang_up_once
    account.receive("One")
    account.receive("Two")
    # Saving the link cuts the waits short.
    wait_for(lambda: chatwoot.link(account)["backlog"] == 0, "the retries")
    assert [text for text in chatwoot.texts() if text != "A note"] == ["One", "Two"]
    assert (len(lost), len(chatwoot.contacts), len(chatwoot.conversations)) == (3, 1, 1)


@pytest.mark.parametrize("failure", [None, 500, (422, {"message": "Try again"})])
def test_the_first_retry_finds_what_the_first_try_posted(gateway, account, chatwoot, failure):
    """Chatwoot may store a message and then hang up or fail. The same holds for an edit."""

    def fail_once(request, answer):
        return failures.pop() if is_a_post(request) and failures else answer

    def retry_at_once():
        wait_for(lambda: not failures and chatwoot.link(account)["backlog"] == 0, "the retry")

    chatwoot.after, failures = fail_once, [failure]
    message = {"message_id": account.receive("At 5")["message_id"]}
    retry_at_once()
    failures.append(failure)
    gateway.post(f"{account.path}/sandbox/edits", message | {"body": "At 6"})
    retry_at_once()
    assert chatwoot.texts() == ["At 5", "_Edited:_\nAt 6"]


@pytest.mark.parametrize("status", [413, 422, 500])
def test_a_refused_message_is_set_aside_and_its_chat_goes_on(gateway, account, chatwoot, status):
    chatwoot.before = lambda request: b"Bad" in request.body and (status, {"error": "Not this"})
    bad = account.receive("Bad")
    account.receive("Next")
    wait_for(lambda: chatwoot.link(account)["backlog"] == 0, "the retries")
    stand_in, following = chatwoot.texts()
    assert ("refused a message" in stand_in, following) == (True, "Next")
    posts = [each.json["content"] for each in chatwoot.requests if is_a_post(each)]
    assert posts == ["Bad"] * 5 + [stand_in, "Next"]
    (noted,) = (row for row in all_rows(gateway)["set_aside"] if row.item == bad["message_id"])
    on_database(gateway, lambda db: db.write(failed_items.forget, noted.job, noted.item))


def test_a_hidden_number_is_learnt(account, chatwoot, settle):
    account.receive("One", HIDDEN)
    settle()
    account.receive("Two", hidden_id=HIDDEN)
    settle()
    (contact,) = chatwoot.contacts.values()
    assert contact["name"] == contact["phone_number"] == f"+{CONTACT}"
    assert (len(chatwoot.conversations), chatwoot.texts()) == (1, ["One", "Two"])


def test_a_learnt_number_joins_the_contact_that_has_it(account, chatwoot, settle):
    known = chatwoot.add_contact(name="Ann from the shop", phone_number=f"+{CONTACT}")
    account.receive("One", HIDDEN)
    settle()
    chatwoot.before = lambda request: 503
    account.receive("Two", HIDDEN)
    account.receive("Three", hidden_id=HIDDEN)
    chatwoot.before = lambda request: None
    settle()
    assert [each["name"] for each in chatwoot.contacts.values()] == ["Ann from the shop"]
    assert [each["contact_id"] for each in chatwoot.conversations.values()] == [known["id"]]
    assert chatwoot.texts() == ["One", "Two", "Three"]


def test_what_agents_delete_or_merge_is_found_or_made_again(account, chatwoot, settle):
    def owner_after(text):
        account.receive(text)
        settle()
        (conversation,) = chatwoot.conversations.values()
        last = chatwoot.messages[max(chatwoot.messages)]
        assert (last["content"], last["conversation_id"]) == (text, conversation["id"])
        assert list(chatwoot.contacts) == [conversation["contact_id"]]
        return conversation["contact_id"]

    known = chatwoot.add_contact(name="Ann", phone_number=f"+{CONTACT}")
    assert owner_after("Known already") == known["id"]
    other = chatwoot.add_contact(name="Ann at work", phone_number="+15550100009", identifier="9")
    chatwoot.merge({"base_contact_id": other["id"], "mergee_contact_id": known["id"]})
    chatwoot.conversations.clear()
    assert owner_after("Merged, with no conversation") == other["id"]
    chatwoot.delete_contact(other["id"])
    assert owner_after("Deleted") != other["id"]


def test_a_view_once_picture_stays_in_the_gateway(account, chatwoot):
    account.receive("Look", type="image", media=encoded(picture()), view_once=True)
    (posted,) = chatwoot.wait_messages(1)
    assert (posted["content"], posted["attachments"]) == ("_View-once image_\nLook", [])
