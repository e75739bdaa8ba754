from datetime import UTC, datetime, timedelta

from tests.support.gateway import CONTACT

GROUP = "120363000000000001@g.us"


def path_of(account, message):
    return f"{account.path}/messages/{message['message_id']}"


def event_names(account, pattern):
    feed = account.api.get("/v1/events", account_id=account.id, events=pattern)["data"]
    return [event["event"] for event in feed]


def test_edit_then_delete_each_with_one_event(gateway, account):
    path = path_of(account, account.wait_message(account.send("Helo"), "read"))
    for _ in range(2):
        edited = gateway.patch(path, {"body": "Hello"})
    assert (edited["body"], bool(edited["edited_at"])) == ("Hello", True)
    assert gateway.refused(400, "PATCH", path, {"body": " "})["details"][0]["field"] == "body"

    for _ in range(2):
        gateway.delete(path)
    assert gateway.get(path)["body"] is None
    assert gateway.refused(409, "PATCH", path, {"body": "Hi"})["code"] == "MESSAGE_NOT_EDITABLE"
    changes = event_names(account, "message.edited,message.deleted")
    assert changes == ["message.edited", "message.deleted"]


def test_what_whatsapp_would_ignore_is_refused(gateway, account):
    def own(age):
        sent_at = (datetime.now(UTC) - age).isoformat()
        return account.receive(sender=None, from_me=True, chat_id=CONTACT, sent_at=sent_at)

    theirs, hour_old, week_old = account.receive(), own(timedelta(hours=1)), own(timedelta(days=7))
    for message in (theirs, hour_old):
        error = gateway.refused(409, "PATCH", path_of(account, message), {"body": "Hi"})
        assert error["code"] == "MESSAGE_NOT_EDITABLE"
    for message in (theirs, week_old):
        error = gateway.refused(409, "DELETE", path_of(account, message))
        assert error["code"] == "MESSAGE_NOT_DELETABLE"
    for message in (hour_old, account.receive(chat_id=GROUP)):
        gateway.delete(path_of(account, message))
        assert gateway.get(path_of(account, message))["deleted_at"]


def test_deleting_a_queued_message_keeps_it_from_going(gateway, cloud):
    gateway.post(f"{cloud.path}/disconnect")
    regretted, _ = cloud.send("regretted"), cloud.send("meant")
    gateway.delete(path_of(cloud, regretted))
    gateway.post(f"{cloud.path}/connect")
    assert [sent["text"]["body"] for sent in cloud.wait_sent()] == ["meant"]
    assert cloud.wait_message(regretted, "failed")["error"]["code"] == "cancelled"


def test_read_marks_and_typing_reach_the_provider(gateway, cloud):
    first, _, third = (cloud.receive(body) for body in "123")
    chat = f"{cloud.path}/chats/{CONTACT}"

    gateway.post(path_of(cloud, first) + "/read")
    assert [message["status"] for message in cloud.messages()] == ["delivered"] * 2 + ["read"]
    for _ in range(2):
        gateway.post(chat + "/read")
    gateway.post(chat + "/typing")

    signals = [(each["message_id"], "typing_indicator" in each) for each in cloud.remote.signals]
    first_id, third_id = first["wa_message_id"], third["wa_message_id"]
    assert signals == [(first_id, False), (third_id, False), (third_id, True)]
    assert event_names(cloud, "message.read") == []


def test_a_provider_that_cannot_and_an_account_that_is_offline_say_so(gateway, cloud, account):
    path = path_of(cloud, cloud.wait_message(cloud.send(), "sent"))
    for method, body in (("PATCH", {"body": "Hi"}), ("DELETE", None)):
        assert gateway.refused(400, method, path, body)["code"] == "UNSUPPORTED_BY_PROVIDER"

    typing = f"{account.path}/chats/{CONTACT}/typing"
    gateway.post(typing, {"state": "recording"})
    assert "recording" in gateway.refused(400, "POST", typing, {"state": "singing"})["message"]
    gateway.post(f"{account.path}/disconnect")
    assert gateway.refused(409, "POST", typing)["code"] == "ACCOUNT_NOT_CONNECTED"
