"""What Meta tells in two steps: late content, new ids, held sends and new media addresses."""

import pytest

from tests.support import meta_payloads as meta
from tests.support.meta_payloads import CUSTOMER, message
from tests.support.waiting import wait_for

NEW = "15550100002"
OLD_CHAT, NEW_CHAT = f"{CUSTOMER}@s.whatsapp.net", f"{NEW}@s.whatsapp.net"


def chat_ids(cloud):
    return sorted(chat["chat_id"] for chat in cloud.api.get(f"{cloud.path}/chats")["data"])


def changed(kind, sender=CUSTOMER, **ids):
    return message("system", {"type": f"user_changed_{kind}", "body": "Changed"} | ids, sender)


def test_an_unavailable_message_is_told_once_with_or_without_its_text(cloud, events):
    """It takes the real 10 s: the one test of a release by a delayed message."""
    notices = [
        message("unsupported", {"type": "unknown"}, errors=[{"code": 131060}]) for _ in range(2)
    ]
    cloud.hear(messages=notices)
    cloud.hear(messages=[message(id=notices[0]["id"], referral={"ctwa_clid": "click"})])
    data = events.one("message.received")
    assert (data["body"], data["referral"]) == ("Hello", {"ctwa_clid": "click"})

    wait_for(lambda: len(cloud.messages()) == 2, "the wait to end", 30)
    notice = events.one("message.received")
    assert (notice["wa_message_id"], notice["unsupported_type"]) == (
        notices[1]["id"],
        "unavailable",
    )

    cloud.hear(messages=[message(id=notices[1]["id"])])
    late = events.one("message.received")
    assert (late["message_id"], late["body"]) == (notice["message_id"], "Hello")


def test_a_new_number_keeps_the_chat_and_the_old_number_can_get_a_new_owner(cloud, events):
    cloud.hear(messages=[message(from_user_id="US.1")])
    notice = changed("number", wa_id=NEW, user_id="US.2", previous_user_id="US.1")
    cloud.hear(messages=[notice, message(sender=None, from_user_id="US.2")])
    system = events.take()[1][1]["system"]
    assert system == {"type": "user_changed_number", "old_id": OLD_CHAT, "new_id": NEW_CHAT}
    cloud.hear(messages=[message(from_user_id="US.1")])
    assert chat_ids(cloud) == [NEW_CHAT]

    cloud.hear(messages=[message(from_user_id="US.3"), notice])
    assert chat_ids(cloud) == [OLD_CHAT, NEW_CHAT]


def test_a_number_can_be_changed_back(cloud):
    cloud.hear(messages=[message(), changed("number", wa_id=NEW)])
    cloud.hear(messages=[changed("number", NEW, wa_id=CUSTOMER)])
    assert chat_ids(cloud) == [OLD_CHAT]


@pytest.mark.parametrize("sender", [None, CUSTOMER])
@pytest.mark.parametrize("old", [{"previous_user_id": "US.1"}, {"body": "A from US.1 to US.2"}])
def test_a_new_hidden_id_keeps_the_chat(cloud, sender, old):
    cloud.hear(messages=[message(sender=sender, from_user_id="US.1")])
    cloud.hear(messages=[changed("user_id", None, user_id="US.2", **old)])
    system = {"type": "user_changed_user_id", "old_id": "US.1@bsuid", "new_id": "US.2@bsuid"}
    assert (cloud.messages()[0]["system"], chat_ids(cloud)) == (system, ["US.2@bsuid"])


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_historys_media_is_filled_in_in_either_order(graph, cloud, events, own, order):
    author = cloud.remote.phone_number if own else CUSTOMER
    placeholder = message("media_placeholder", {}, author)
    file = graph.add_media(cloud.remote, b"picture", "image/png")
    content = message("image", {"id": file.id, "caption": "Look"}, author, id=placeholder["id"])
    chunk = {"threads": [{"id": CUSTOMER, "messages": [placeholder]}]}
    for value in [{"history": [chunk]}, {"messages": [content]}][::order] * 2:
        cloud.hear("history", **value)
    [stored] = cloud.messages()
    assert (stored["type"], stored["body"], stored["chat_id"]) == ("image", "Look", OLD_CHAT)
    assert (stored["direction"] == "outgoing", events.take()) == (own, [])
    wait_for(lambda: cloud.messages()[0]["media"]["size"] == 7, "the download")


def test_a_file_whose_address_answers_404_is_asked_for_again(gateway, graph, cloud):
    file = graph.add_media(cloud.remote, b"picture", "image/png", dead_urls=1)
    cloud.hear(messages=[message("image", {"id": file.id})])
    assert gateway.http.get(cloud.messages()[0]["media"]["url"]).content == b"picture"


@pytest.mark.parametrize("verdict", ["sent", "failed"])
def test_a_held_send_waits_for_metas_status_and_holds_up_no_other(cloud, events, verdict):
    cloud.remote.message_status = "held_for_quality_assessment"
    cloud.send("One"), cloud.send("Two")
    wait_for(lambda: all(each["wa_message_id"] for each in cloud.messages()), "Meta's ids")
    assert ([each["status"] for each in cloud.messages()], events.take()) == (["queued"] * 2, [])
    cloud.hear(statuses=[meta.status(cloud.remote.sent[0]["id"], verdict)])
    assert events.one(f"message.{verdict}")["body"] == "One"
    assert len(cloud.remote.sent) == 2


def test_what_groups_lack_is_refused_without_asking_meta(gateway, cloud):
    cloud.hear(messages=[message(group_id="G1")])
    offer = {"type": "buttons", "buttons": [{"id": "yes", "title": "Yes"}]}
    send = {"to": "G1@g.us", "type": "interactive", "body": "Well?", "interactive": offer}
    assert "group" in gateway.refused(400, "POST", f"{cloud.path}/messages", send)["message"]
    for action in ("read", "typing"):
        error = gateway.refused(409, "POST", f"{cloud.path}/chats/G1@g.us/{action}", {})
        assert "groups" in error["message"]
    assert cloud.remote.signals == cloud.remote.sent == []


def test_a_rejected_template_says_why_under_the_language_that_sends_use(cloud, events):
    value = {"event": "REJECTED", "reason": "INVALID_FORMAT", "message_template_id": 1}
    value |= {"message_template_name": "order", "message_template_language": "en-US"}
    value["rejection_info"] = {"reason": "Too close.", "recommendation": "Add words."}
    cloud.notify(meta.about_business(cloud.remote, "message_template_status_update", **value))
    data = events.one("template.status_updated")
    assert data["reason"] == "INVALID_FORMAT: Too close. Add words."
    assert data["template_language"] == "en_US"
