from tests.broadcasts.test_routes import finished
from tests.support.waiting import wait_for


def test_a_broadcast_reaches_a_stranger_but_not_who_opted_out_under_a_hidden_id(
    linked, whatsapp, contact
):
    linked.api.patch(linked.path, {"opt_out_keywords": ["STOP"]})
    hidden = whatsapp.phone(hides_number=True)
    hidden.send(linked.phone, "Stop!")
    wait_for(lambda: linked.api.get(f"{linked.path}/opt-outs")["data"], "the opt-out")
    recipients = [{"to": f"+{each.number}"} for each in (hidden, contact)]
    body = {"name": "News", "message": {"body": "Sale"}, "recipients": recipients}
    made = linked.api.post(f"{linked.path}/broadcasts", body | {"include_strangers": True})
    finished(linked, made)

    assert contact.receive().text == "Sale"
    (refused,) = linked.messages(broadcast_id=made["id"], status="failed")
    assert (refused["chat_id"], refused["error"]["code"]) == (hidden.jid, "opted_out")
    linked.send("Your order is ready", hidden.number)
    assert hidden.receive().text == "Your order is ready"
