import pytest

from tests.support.gateway import CONTACT
from tests.support.media_files import encoded

GROUP = "120363000000000001@g.us"
POLL = {"question": "Lunch?", "options": ["Soup", "Rice"]}
BUTTONS = {"type": "buttons", "buttons": [{"id": "y", "title": "Yes", "description": None}]}
CARD = {"name": "Support", "phones": ["+1 555 010 0002"]}


def fault(account, **fields):
    error = account.api.refused(400, "POST", f"{account.path}/messages", {"to": CONTACT} | fields)
    return error["details"][0]["field"]


def test_each_kind_goes_out(account):
    for body, kind, part in [
        (None, "location", {"latitude": 25.2, "longitude": 55.3, "name": "Shop"}),
        (None, "contacts", [CARD]),
        (None, "poll", POLL),
        ("Sure?", "interactive", BUTTONS),
        (None, "template", {"name": "hello", "language": "en_US"}),
    ]:
        message = account.wait_message(account.send(body, type=kind, **{kind: part}), "read")
        shown, given = (message[kind][0], CARD) if kind == "contacts" else (message[kind], part)
        assert shown.items() >= given.items()


def test_each_mistake_names_its_field(account):
    for fields, field in [
        ({}, "body"),
        ({"body": " \n"}, "body"),
        ({"body": "x" * 65_537}, "body"),
        ({"body": "Hi", "to": "0501234567"}, "to"),
        ({"body": "Hi", "to": "1@instagram"}, "to"),
        ({"body": "Hi", "reply_to": "nothing"}, "reply_to"),
        ({"body": "Hi", "voice": True}, "voice"),
        ({"body": "Hi", "mentions": [CONTACT, "everyone"]}, "mentions[1]"),
        ({"body": "Hi", "mentions": [GROUP]}, "mentions[0]"),
        ({"body": "Hi", "poll": POLL}, "poll"),
        ({"type": "order"}, "type"),
        ({"type": "location"}, "location"),
        ({"type": "location", "location": {"latitude": 91, "longitude": 0}}, "location.latitude"),
        ({"type": "contacts", "contacts": []}, "contacts"),
        ({"type": "contacts", "contacts": [{"name": "A"}]}, "contacts[0].phones"),
        ({"type": "contacts", "contacts": [CARD], "body": "Lost"}, "body"),
        ({"type": "audio", "media": encoded(b"x"), "body": "Lost"}, "body"),
        ({"type": "poll", "poll": POLL | {"question": " "}}, "poll.question"),
        ({"type": "poll", "poll": POLL | {"options": ["A", "A"]}}, "poll.options"),
        ({"type": "poll", "poll": {"selected": ["Soup"]}}, "reply_to"),
        ({"type": "reaction", "reaction": {"emoji": "👍"}}, "reaction.message_id"),
        ({"type": "reaction", "reaction": {"emoji": ":+1:"}}, "reaction.emoji"),
        ({"type": "interactive", "interactive": BUTTONS}, "body"),
        ({"type": "interactive", "interactive": {"type": "list_reply"}}, "interactive.type"),
    ]:
        assert fault(account, **fields) == field, fields
    assert account.messages() == []


def test_mentions_are_ids_however_they_were_typed(account):
    mentions = ["+1 555 010 0002", "15550100002@c.us", "100000000000001@lid"]
    message = account.send("@15550100002 hello", GROUP, mentions=mentions)
    assert message["mentions"] == ["15550100002@s.whatsapp.net", "100000000000001@lid"]


@pytest.mark.parametrize("emoji", ["👍🏽", "👨‍👩‍👧‍👦", "1️⃣", ""])
def test_a_reaction_may_follow_its_message_into_the_queue(account, emoji):
    target = account.send()["message_id"]
    thumb = {"emoji": emoji, "message_id": target}
    reaction = account.wait_message(account.send(None, type="reaction", reaction=thumb), "read")
    assert (reaction["body"], reaction["reply_to"]) == (emoji, target)
    assert fault(account, to=GROUP, type="reaction", reaction=thumb) == "reaction.message_id"


def test_a_vote_must_fit_its_poll(account):
    poll = account.receive(None, type="poll", poll=POLL)["message_id"]
    vote = account.send(None, type="poll", poll={"selected": ["Rice"]}, reply_to=poll)
    assert (vote["body"], vote["poll"]["question"]) == ("Rice", "Lunch?")
    for selected, target, field in [
        (["Cake"], poll, "poll.selected"),
        (["Soup", "Rice"], poll, "poll.selected"),
        (["Soup"], vote["message_id"], "reply_to"),
    ]:
        assert fault(account, type="poll", poll={"selected": selected}, reply_to=target) == field
