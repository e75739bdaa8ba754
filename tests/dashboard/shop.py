"""Fills a gateway with a made-up bakery, so that every page has something on it."""

from contextlib import contextmanager

from gateway.base import clock
from tests.support.fake_model import Ai, FakeModel
from tests.support.media_files import encoded, picture, sound
from tests.support.meta_accounts import MetaAccount
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

CUSTOMER = "15550100101"
_OUTAGE = (503, b"<html><body><h1>503 Service Unavailable</h1>upstream is restarting</body></html>")


@contextmanager
def open_shop(gateway, graph):
    """Gives the addresses of the pages, by name."""
    bot = Receiver(lambda request: _OUTAGE if request.path == "/crm" else (200, {"ok": True}))
    model = FakeModel()
    try:
        yield _fill(gateway, graph, bot, model)
    finally:
        bot.close()
        model.close()


def _fill(gateway, graph, bot, model):
    shop = gateway.account(name="Bakery orders")
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    gateway.patch(cloud.path, {"name": "Wholesale"})
    everywhere = {"name": "Order bot", "url": f"{bot.url}/orders", "events": ["message.*"]}
    healthy = gateway.post("/v1/webhooks", everywhere)
    events = ["message.received", "chat.escalated"]
    failing = shop.webhook(f"{bot.url}/crm", events, name="CRM sync", retry_count=2)
    gateway.post("/v1/tokens", {"name": "Order bot", "scopes": ["messages:send", "messages:read"]})
    _chat(shop, model)
    dead = wait_for(lambda: shop.deliveries(status="dead"), "a dead delivery")[0]
    delivered = wait_for(lambda: shop.deliveries(status="success"), "a success")[0]
    inbox, hook = f"/inbox/{shop.id}", f"/webhooks/{healthy['id']}"
    return {
        "overview": "/",
        "problem": f"/problems/undelivered_events?about={failing['id']}",
        "start": "/start",
        "accounts": "/accounts",
        "new-account": "/accounts/new?provider=cloud",
        "account": f"/accounts/{cloud.id}",
        "account-settings": f"/accounts/{cloud.id}/settings",
        "new-broadcast": f"/accounts/{cloud.id}/broadcasts/new",
        "opt-outs": f"/accounts/{shop.id}/opt-outs",
        "inbox": inbox,
        "chat": f"{inbox}?chat={CUSTOMER}",
        "search": f"{inbox}?q=cake&chat=15550100103",
        "webhooks": "/webhooks",
        "new-webhook": "/webhooks/new",
        "webhook": f"/webhooks/{failing['id']}",
        "signing": f"{hook}/signing",
        "recover": f"{hook}/recover",
        "webhook-settings": f"{hook}/settings",
        "deliveries": "/deliveries",
        "dead-delivery": f"/deliveries/{dead['id']}",
        "delivery": f"/deliveries/{delivered['id']}",
        "ai": "/ai",
        "ai-settings": f"/accounts/{shop.id}/ai",
        "transcription": f"/accounts/{shop.id}/transcription",
        "tokens": "/tokens",
        "new-token": "/tokens/new",
        "admins": "/admins",
        "audit-log": "/audit-log",
    }


def _chat(shop, model):
    shop.receive("Is the rye bread vegan?", "15550100105")
    shop.send("It is: rye, water, salt and nothing else.", "15550100105")
    shop.receive("مرحبا، هل لديكم خبز بدون غلوتين؟", "15550100104", from_name="مقهى الحديقة")
    team = {"chat_id": "120363000000000001@g.us", "chat_name": "Delivery drivers"}
    shop.receive("Van 2 is loaded.", "15550100106", from_name="Van 2", **team)
    office = {"sender": "15550100103", "from_name": "Office kitchen"}
    shop.receive("A cake like this one?", type="image", media=encoded(picture()), **office)
    shop.receive(None, type="audio", voice=True, media=encoded(sound(1)), **office)
    order = encoded(b"%PDF-1.4", filename="Order 1042.pdf")
    shop.receive(None, type="document", media=order, **office)

    shop.api.ok("PUT", f"{shop.path}/opt-outs/15550100103")
    tomorrow = clock.iso(clock.now() + clock.DAY)
    shop.send("Your cake is ready.", "15550100103", send_at=tomorrow)

    ai = Ai(shop, model, handover_keywords=["human"])
    model.script += [
        "Good morning! Yes, 40 croissants for Friday is no problem. Pick-up or delivery?",
        "Noted: 40 croissants, delivered on Friday by 7:30. That comes to €68. Shall I confirm?",
    ]
    cafe = {"from_name": "Corner Café"}
    ai.ask("Good morning! Could we get 40 croissants on Friday?", CUSTOMER, **cafe)
    shop.receive("My cake came in pieces. Can I talk to a human?", **office)
    ai.change(mode="draft")
    ai.ask("Delivery please, before we open at 8.", CUSTOMER, status="draft", **cafe)
