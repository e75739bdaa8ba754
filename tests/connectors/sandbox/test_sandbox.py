from gateway.model.events import CATALOGUE
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded, picture
from tests.support.waiting import wait_for

GROUP = "120363000000000001@g.us"
NOT_FROM_WHATSAPP = ("ai.", "chat.escalated", "webhook.", "message.unknown", "message.transcribed")


def cause(account, what, **fields):
    return account.api.post(f"{account.path}/sandbox/{what}", fields)


def test_every_whatsapp_event_can_fire(account, receiver):
    account.webhook(receiver.url)
    theirs = account.receive()["message_id"]
    ours = account.wait_message(account.send(), "read")["message_id"]
    account.receive(None, from_name="New", type="reaction", reaction={"emoji": "👍"}, reply_to=ours)
    cause(account, "edits", message_id=theirs, body="Hello again")
    cause(account, "deletions", message_id=theirs)
    for action in ("added", "removed"):
        cause(account, "memberships", chat_id=GROUP, action=action, participants=[CONTACT])
    cause(account, "calls", **{"from": CONTACT})
    cause(account, "template-statuses", name="welcome", status="REJECTED", reason="Too vague")
    cause(account, "failures", to=CONTACT)
    account.wait_message(account.send(), "failed")
    for status in ("disconnected", "pairing", "error", "connected"):
        assert cause(account, "connection", status=status)["status"] == status

    expected = {name for name in CATALOGUE if not name.startswith(NOT_FROM_WHATSAPP)}
    wait_for(lambda: {event["event"] for event in receiver.events()} == expected, "every event")
    assert receiver.wait_event("message.reaction")["data"]["reaction"]["message_id"] == ours


def test_every_kind_of_message_comes_in(gateway, account):
    reply = {"type": "button_reply", "id": "y", "title": "Yes"}
    for kind, fields, body in [
        ("location", {"location": {"latitude": 1, "longitude": 2}}, None),
        ("contacts", {"contacts": [{"name": "Support"}]}, None),
        ("poll", {"poll": {"question": "Lunch?", "options": ["Soup", "Rice"]}}, "Lunch?"),
        ("interactive", {"interactive": reply}, "Yes"),
        ("order", {"order": {"catalog_id": "1"}}, None),
        ("unsupported", {"unsupported_type": "hologram", "view_once": True}, None),
    ]:
        message = account.receive(None, type=kind, **fields)
        assert (message["type"], message["body"], message["direction"]) == (kind, body, "incoming")
        assert message.keys() >= fields.keys()

    photo = account.receive("Look", type="image", media=encoded(picture()))
    assert (photo["body"], photo["media"]["mime_type"]) == ("Look", "image/png")
    assert gateway.http.get(photo["media"]["url"]).content == picture()


def test_a_repeat_has_no_effect_and_leaves_no_file(gateway, account):
    def receive(body):
        media = encoded(body.encode(), filename="a.txt")
        return account.receive(body, type="document", media=media, wa_message_id="ONCE")

    assert receive("first") == receive("second")
    wait_for(lambda: len(list((gateway.data / "media" / account.id).iterdir())) == 1, "one file")


def test_groups_the_phone_and_history(gateway, account):
    theirs = account.receive(chat_id=GROUP, chat_name="Team")
    assert (theirs["chat_type"], theirs["from"]) == ("group", CONTACT)
    group = gateway.get(f"{account.path}/groups/{GROUP}")
    assert (group["name"], len(group["participants"])) == ("Team", 2)

    own = account.receive("Typed", None, from_me=True, chat_id=CONTACT)
    assert (own["direction"], own["origin"], own["to"]) == ("outgoing", "phone", CONTACT)
    old = account.receive("Old", history=True, sent_at="2020-02-02T02:02:02Z")
    assert old["sent_at"] == "2020-02-02T02:02:02.000Z"

    feed = gateway.get("/v1/events", account_id=account.id, events="message.*")["data"]
    assert [event["event"] for event in feed] == ["message.received", "message.sent"]


def test_the_phone_remembers_over_a_reconnect(gateway, account):
    account.receive(chat_id=GROUP)
    cause(account, "failures", to=CONTACT, code=131047, title="The window has closed.")
    cause(account, "connection", status="error", reason="banned")
    doomed, fine, nobody = account.send(), account.send(), account.send(to="+999 010 0001")
    assert account.messages()[0]["status"] == "queued"

    gateway.post(f"{account.path}/connect")

    assert account.wait_message(doomed, "failed")["error"]["code"] == 131047
    assert account.wait_message(nobody, "failed")["error"]["code"] == "not_on_whatsapp"
    account.wait_message(fine, "read")
    assert len(gateway.get(f"{account.path}/groups")["data"]) == 1


def test_mistakes_name_their_field(gateway, account):
    for fields, field in [
        ({"body": "Hi"}, "from"),
        ({"from": CONTACT}, "body"),
        ({"from": GROUP, "body": "Hi"}, "from"),
        ({"from_me": True, "body": "Hi"}, "chat_id"),
        ({"from": CONTACT, "body": "Hi", "chat_id": "15550100002"}, "chat_id"),
        ({"from": CONTACT, "body": "Hi", "hidden_id": "15550100002"}, "hidden_id"),
        ({"from": CONTACT, "body": "Hi", "sent_at": "yesterday"}, "sent_at"),
    ]:
        error = gateway.refused(400, "POST", f"{account.path}/sandbox/messages", fields)
        assert error["details"][0]["field"] == field


def test_no_other_account_can_be_simulated(gateway):
    real = gateway.account("linked")
    for what, body in {
        "messages": {"from": CONTACT, "body": "Hi"},
        "edits": {"message_id": "x", "body": "Hi"},
        "deletions": {"message_id": "x"},
        "memberships": {"chat_id": GROUP, "action": "added", "participants": [CONTACT]},
        "calls": {"from": CONTACT},
        "failures": {"to": CONTACT},
        "connection": {"status": "connected"},
        "template-statuses": {"name": "welcome"},
    }.items():
        error = gateway.refused(400, "POST", f"{real.path}/sandbox/{what}", body)
        assert error["code"] == "UNSUPPORTED_BY_PROVIDER"
