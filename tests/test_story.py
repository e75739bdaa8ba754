def test_a_bot_hears_a_contact_and_answers(account, receiver):
    account.webhook(receiver.url, ["message.*"])
    account.receive("Hello", "+971 50 123 4567", wa_message_id="WA1")

    event = receiver.wait_event("message.received")
    assert list(event) == ["id", "event", "account_id", "timestamp", "data"]
    assert event["account_id"] == account.id
    assert (
        event["data"].items()
        >= {
            "wa_message_id": "WA1",
            "chat_id": "971501234567@s.whatsapp.net",
            "chat_type": "private",
            "direction": "incoming",
            "type": "text",
            "from": "971501234567",
            "to": None,
            "body": "Hello",
        }.items()
    )

    reply = account.send("Hi", event["data"]["chat_id"], reply_to=event["data"]["message_id"])
    assert (reply["status"], reply["to"], reply["origin"]) == ("queued", "971501234567", "api")
    for step in ("sent", "delivered", "read"):
        receiver.wait_event(f"message.{step}", message_id=reply["message_id"], status=step)
    assert [message["body"] for message in account.messages()] == ["Hi", "Hello"]
    assert len(account.deliveries()) == 4
