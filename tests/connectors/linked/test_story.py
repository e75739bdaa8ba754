import json

from standardwebhooks import Webhook

from gateway.model.events import CATALOGUE
from tests.support.fakewa import Message
from tests.support.linked_accounts import pair
from tests.support.waiting import wait_for


def test_a_contact_writes_and_the_bot_verifies_and_replies(gateway, whatsapp, contact, receiver):
    account, owner = gateway.account("linked"), whatsapp.phone()
    secret = account.webhook(receiver.url, ["message.received"])["secret"]

    def bot(request):
        message = Webhook(secret).verify(request.body, dict(request.headers))["data"]
        account.send(f"You said: {message['body']}", to=message["chat_id"])
        return 200

    receiver.reply = bot
    assert gateway.post(f"{account.path}/connect")["status"] == "pairing"
    owner.scan(gateway.get(f"{account.path}/qr")["qr"])
    assert account.wait_status("connected")["phone_number"] == owner.number

    wa_message_id = contact.send(owner, "Olá 👋 مرحبا")
    assert contact.receive().text == "You said: Olá 👋 مرحبا"
    expected = {
        "wa_message_id": wa_message_id,
        "chat_id": contact.jid,
        "chat_type": "private",
        "direction": "incoming",
        "type": "text",
        "from": contact.number,
        "from_name": "Ana",
        "to": None,
    }
    assert json.loads(receiver.requests[0].body)["data"].items() >= expected.items()


def test_every_whatsapp_event_can_fire(gateway, whatsapp, contact, receiver):
    account = gateway.account("linked", sends_per_minute=60_000)
    account.webhook(receiver.url)
    owner = account.phone = whatsapp.phone()
    pair(account)

    key = {"id": contact.send(owner, "Hello")}
    edit = {"type": "MESSAGE_EDIT", "key": key, "editedMessage": {"conversation": "Hullo"}}
    contact.send(owner, Message(protocolMessage=edit))
    contact.send(owner, Message(reactionMessage={"key": key, "text": "👍"}))
    contact.send(owner, Message(protocolMessage={"type": "REVOKE", "key": key}))
    contact.call(owner)
    group = whatsapp.group("Team", owner)
    group.add(contact, by=owner)
    group.rename("Crew", by=owner)
    group.remove(contact, by=owner)
    contact.instant_receipts = ["delivered", "read"]
    account.wait_message(account.send(to=contact.number), "read")
    account.wait_message(account.send(to="15559990000"), "failed")
    owner.device.login_failure = {"reason": 405}

    owner.device.drop()

    elsewhere = ("ai.", "template.", "webhook.", "chat.escalated", "message.unknown")
    elsewhere += ("message.transcribed",)
    expected = {name for name in CATALOGUE if not name.startswith(elsewhere)}
    wait_for(lambda: {event["event"] for event in receiver.events()} == expected, str(expected))
