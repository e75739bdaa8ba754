"""Schedules and the list's filters, on the running server."""

from gateway.base import clock


def test_a_message_is_scheduled_listed_cancelled_and_sent(gateway, account):
    account.receive("Hello")
    tomorrow = clock.iso(clock.now() + clock.DAY)
    kept, cancelled = (account.send(body, send_at=tomorrow) for body in ("Kept", "Cancelled"))
    assert (kept["status"], kept["send_at"]) == ("scheduled", tomorrow)
    path = f"{account.path}/messages/{cancelled['message_id']}"
    assert "schedule a new one" in gateway.refused(409, "PATCH", path, {"body": "x"})["message"]
    gateway.delete(path)
    assert gateway.get(path)["error"]["code"] == "cancelled"

    soon = account.send("Soon", send_at=clock.iso(clock.now() + 300), typing_seconds=1)
    sent = account.wait_message(soon, "read")
    assert sent["sent_at"] > soon["send_at"]

    def bodies(**filters):
        return [each["body"] for each in account.messages(**filters)]

    assert bodies(status="scheduled") == ["Kept"]
    assert bodies(direction="incoming") == ["Hello"]
    assert bodies(direction="outgoing", status="read") == ["Soon"]
    assert bodies(broadcast_id="brd_1") == []
    error = gateway.refused(400, "GET", f"{account.path}/messages?status=late")
    assert error["details"][0]["field"] == "status"
