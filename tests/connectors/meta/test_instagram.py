import pytest

from tests.connectors.meta.events import Events
from tests.support.graph_objects import GraphError
from tests.support.meta_payloads import FOLLOWER

CHAT = f"{FOLLOWER}@instagram"


@pytest.fixture
def events(instagram, receiver):
    return Events(instagram, receiver)


def test_a_direct_message_is_answered_and_its_echo_is_no_new_message(instagram, events):
    assert instagram.remote.subscribed
    instagram.receive("Hello")
    data = events.one("message.received")
    assert (data["chat_id"], data["from_id"], data["from"]) == (CHAT, CHAT, None)

    reply = instagram.wait_message(instagram.send("Hi", data["chat_id"]), "sent")
    mid = reply["wa_message_id"]
    assert instagram.remote.sent == [
        {"recipient": {"id": FOLLOWER}, "message": {"text": "Hi"}, "id": mid}
    ]
    instagram.hear_direct(echo=True, message={"mid": mid, "text": "Hi", "is_echo": True})
    instagram.hear_direct(read={"mid": mid})
    assert events.names() == ["message.sent", "message.delivered", "message.read"]
    assert len(instagram.messages()) == 2


def test_what_the_owner_writes_in_the_app_is_outgoing(instagram, events):
    instagram.hear_direct(echo=True, message={"mid": "m1", "text": "Hi", "is_echo": True})
    data = events.one("message.sent")
    assert (data["chat_id"], data["direction"], data["origin"]) == (CHAT, "outgoing", "phone")


def test_each_attachment_is_a_message_and_a_repeat_is_none(instagram, graph, events):
    attachments = [
        {"type": kind, "payload": {"url": graph.add_file(b"x")}}
        for kind in ("image", "file", "story_mention")
    ]
    message = {"mid": "m1", "text": "Look", "attachments": attachments}
    for _ in range(2):
        instagram.hear_direct(message=message, timestamp=1_750_000_000_000)
    found = [(data["type"], data["body"]) for _, data in events.take()]
    assert found == [("image", "Look"), ("document", None), ("unsupported", None)]
    assert instagram.unhandled()["counts"] == {"unsupported": 1}


@pytest.mark.parametrize("unsent_first", [False, True])
def test_unsending_takes_every_attachment(instagram, graph, unsent_first):
    attachments = [{"type": "image", "payload": {"url": graph.add_file(b"x")}}] * 3
    updates = [{"text": "Look", "attachments": attachments}, {"is_deleted": True}]
    for update in reversed(updates) if unsent_first else updates:
        instagram.hear_direct(message={"mid": "m1", **update})
    left = [
        (each["type"], each["body"], each.get("media"), bool(each.get("deleted_at")))
        for each in instagram.messages()
    ]
    assert left == [("image", None, None, True)] * 3


def test_reactions_edits_and_unsending_find_their_message(instagram, events):
    first = instagram.receive()
    mid = first["wa_message_id"]
    events.take()
    instagram.hear_direct(reaction={"mid": mid, "action": "react", "emoji": "👍"})
    assert events.one("message.reaction")["reaction"]["message_id"] == first["message_id"]
    instagram.hear_direct(message_edit={"mid": mid, "text": "Hullo"})
    assert events.one("message.edited")["body"] == "Hullo"
    instagram.hear_direct(message={"mid": mid, "is_deleted": True})
    assert events.one("message.deleted")["message_id"] == first["message_id"]


def test_ice_breakers_and_quick_replies_are_interactive(instagram, events):
    instagram.hear_direct(postback={"mid": "m1", "title": "Hours", "payload": "hours"})
    instagram.hear_direct(
        message={"mid": "m2", "text": "Hours", "quick_reply": {"payload": "hours"}}
    )
    answer = {"type": "button_reply", "id": "hours", "title": "Hours"}
    assert [(data["body"], data["interactive"]) for _, data in events.take()] == [
        ("Hours", answer)
    ] * 2


def test_past_the_24_hours_a_reply_fails_with_advice(instagram):
    instagram.remote.fail_next(GraphError(10, "Outside of allowed window.", error_subcode=2534022))
    failed = instagram.wait_message(instagram.send(to=CHAT), "failed")
    assert "24 hours" in failed["error"]["details"]


@pytest.mark.parametrize(
    ("fields", "at"),
    [
        ({"body": "é" * 501}, "body"),
        ({"to": "+1 555 010 0001"}, "to"),
        ({"type": "location", "location": {"latitude": 1, "longitude": 2}}, "type"),
    ],
)
def test_what_instagram_cannot_take_is_refused_at_once(instagram, fields, at):
    body = {"to": CHAT, "body": "Hi"} | fields
    error = instagram.api.refused(400, "POST", f"{instagram.path}/messages", body)
    assert [detail["field"] for detail in error["details"]] == [at]
