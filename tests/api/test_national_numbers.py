"""Every route reads a phone number by its account's default_country."""

import pytest

NATIONAL, NUMBER = "(11) 98765-4321", "5511987654321"
CHAT_ID = f"{NUMBER}@s.whatsapp.net"


@pytest.fixture
def brazil(gateway):
    return gateway.account(default_country="br")


def test_the_country_can_be_set_and_removed(gateway, account):
    send = {"to": NATIONAL, "body": "Hi"}
    assert account.read()["default_country"] is None
    error = gateway.refused(400, "POST", f"{account.path}/messages", send)
    assert "default_country" in error["message"]
    error = gateway.refused(400, "PATCH", account.path, {"default_country": "Brazil"})
    assert error["details"][0]["field"] == "default_country"
    assert gateway.patch(account.path, {"default_country": "br"})["default_country"] == "BR"
    assert account.send(**send)["to"] == NUMBER
    assert account.send(to=971501234567)["to"] == "971501234567"
    gateway.patch(account.path, {"default_country": None})
    gateway.refused(400, "POST", f"{account.path}/messages", send)


def test_bodies_paths_and_queries(gateway, brazil, receiver):
    path = brazil.path
    assert brazil.receive(sender=NATIONAL)["from"] == NUMBER
    assert len(brazil.messages(chat_id=NATIONAL)) == 1
    assert gateway.get(f"{path}/chats/{NATIONAL}")["chat_id"] == CHAT_ID
    assert gateway.get(f"{path}/numbers/{NATIONAL}")["phone_number"] == NUMBER
    assert gateway.post(f"{path}/chats/{NATIONAL}/ai/pause")["chat_id"] == CHAT_ID
    group = gateway.post(f"{path}/groups", {"name": "Team", "participants": [11987654321]})
    assert CHAT_ID in [each["id"] for each in group["participants"]]
    assert brazil.send(to=group["chat_id"], mentions=[NATIONAL])["mentions"] == [CHAT_ID]
    cards = [{"name": "Ana", "phones": [NATIONAL, "190"]}]
    sent = brazil.send(None, type="contacts", contacts=cards)
    assert sent["contacts"][0]["phones"] == [f"+{NUMBER}", "190"]
    assert brazil.webhook(receiver.url, chat_ids=[NATIONAL])["chat_ids"] == [CHAT_ID]
    assert gateway.patch(f"{path}/ai", {"block": [NATIONAL]})["block"] == [CHAT_ID]


def test_erasure_needs_the_accounts_to_agree(gateway, brazil):
    brazil.receive(sender=NUMBER)
    other = gateway.account(default_country="DE")
    error = gateway.refused(400, "POST", "/v1/contacts/erase", {"contact": "011 98765-4321"})
    assert f"+{NUMBER}" in error["message"]
    gateway.delete(other.path)
    assert gateway.post("/v1/contacts/erase", {"contact": "011 98765-4321"})["messages"] == 1


@pytest.mark.parametrize("where", [{}, {"chat_id": "120363000000000001@g.us"}])
def test_a_from_can_always_be_answered(gateway, where):
    india, both = gateway.account(default_country="IN"), {"to": "6591234567", "body": "Hi"}
    india.send(to="+6591234567")
    error = gateway.refused(400, "POST", f"{india.path}/messages", both)
    assert "+916591234567" in error["message"]
    sender = india.receive(sender="+6591234567", **where)["from"]
    assert india.send(to=sender)["to"] == "6591234567"
