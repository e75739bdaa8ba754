from contextlib import closing

import pytest

from gateway.core.messages import opt_outs
from gateway.core.receiving.intake import take_in
from gateway.model import updates as u
from gateway.model.content import Content
from tests.ops.test_erasure import erase, tables_holding
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.memory import Memory

ANA, NEW, HIDDEN = "15550100001@s.whatsapp.net", "15550100002@s.whatsapp.net", "100000000001@lid"
KEYWORDS = {"opt_out_keywords": ["STOP", "Não quero", "रोको"], "opt_in_keywords": ["start"]}


class Shop(Memory):
    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.add_account("acc_1", **KEYWORDS)
        self.add_account("acc_2")

    def hear(self, body, sender=ANA, at=1000, account="acc_1", **fields):
        party, content = u.Party(sender), Content(type="text", body=body)
        usual = {"wa_message_id": f"{body}{sender}{at}", "chat": party, "sender": party}
        take_in(self.tx, account, [u.MessageSeen(**usual | fields, sent_at=at, content=content)])

    def is_out(self, person=ANA, account="acc_1"):
        return bool(opt_outs.among(self.tx, account, [person]))

    def told(self):
        return [(name, chat["opted_out"]) for name, chat in self.events("chat.")]


@pytest.fixture
def shop(monkeypatch):
    with Shop.opened(monkeypatch) as shop:
        yield shop


@pytest.mark.parametrize("body", ["stop", " Stop! ", "*STOP*", "NAO QUERO.", "Stop ✋️", "रोको।"])
def test_a_keyword_ignores_case_accents_and_punctuation(shop, body):
    shop.hear(body)
    assert shop.told() == [("chat.created", False), ("chat.updated", True)]
    assert (shop.is_out(), shop.is_out(NEW), shop.is_out(account="acc_2")) == (True, False, False)


@pytest.mark.parametrize(
    "fields",
    [
        {"body": "Where is the bus stop?"},
        {"body": "!"},
        {"body": "रुका"},
        {"history": True},
        {"from_me": True},
        {"chat": u.Party("120363000000000001@g.us")},
        {"account": "acc_2"},
    ],
)
def test_what_is_no_opt_out(shop, fields):
    shop.hear(**{"body": "STOP"} | fields)
    assert not shop.is_out() and not shop.is_out(account="acc_2")
    assert "chat.updated" not in dict(shop.told())


@pytest.mark.parametrize("order", [1, -1])
def test_the_latest_choice_counts_in_any_order_of_arrival(shop, order):
    for body, at in [("stop", 1000), ("start", 2000)][::order]:
        shop.hear(body, at=at)
    assert not shop.is_out()
    shop.hear("stop", at=3000)
    shop.hear("STOP", at=4000)
    assert shop.is_out() and shop.told()[-2][1] is False


def test_it_follows_a_learnt_number_and_a_changed_one(shop):
    shop.hear("stop", HIDDEN)
    assert not shop.is_out()
    take_in(shop.tx, "acc_1", [u.IdentityLearnt(alias=HIDDEN, id=ANA)])
    assert shop.is_out()
    shop.hear("Hello", NEW)
    take_in(shop.tx, "acc_1", [u.IdChanged(earlier=[ANA], person=u.Party(NEW), notice="1")])
    assert shop.is_out(NEW) and shop.is_out(HIDDEN) and shop.told()[-1][1]
    shop.hear("start", NEW, at=2000)
    assert not (shop.is_out(NEW) or shop.is_out(HIDDEN) or shop.told()[-1][1])


def test_it_holds_for_both_spellings_and_shows_in_a_chat_that_comes_later(shop):
    opt_outs.change(shop.tx, "acc_1", "5531988887777@s.whatsapp.net", True, "manual")
    shop.hear("Oi", "553188887777@s.whatsapp.net")
    assert shop.told() == [("chat.created", True)]


def test_the_routes_and_that_an_opt_out_outlasts_an_erasure(gateway, account):
    number, listing = "15550177031", f"{account.path}/opt-outs"
    account.receive("Hello", number)
    gateway.with_token("messages:send").refused(403, "PUT", f"{listing}/{number}")
    gateway.refused(400, "PUT", f"{listing}/120363000000000001@g.us")
    made = gateway.ok("PUT", f"{listing}/+1 555 017 7031")
    assert gateway.ok("PUT", f"{listing}/{number}") == made
    assert gateway.get(listing)["data"] == [made]
    assert (made["phone_number"], made["source"]) == (number, "manual")
    assert gateway.get(f"{account.path}/chats/{number}")["opted_out"]

    erase(gateway, number)
    assert (tables_holding(gateway, number), gateway.get(listing)["data"]) == (set(), [])
    offer = account.wait_message(account.send("Offer", number, promotional=True), "failed")
    assert offer["error"]["code"] == "opted_out"
    gateway.delete(f"{listing}/{number}")
    account.wait_message(account.send("Offer", number, promotional=True), "read")


def test_keywords_are_checked_and_the_ai_does_not_answer_one(gateway, account):
    assert account.read()["opt_out_keywords"] == []
    gateway.patch(account.path, KEYWORDS)
    gateway.refused(400, "PATCH", account.path, {"opt_in_keywords": ["stop!"]})
    gateway.refused(400, "PATCH", account.path, {"opt_out_keywords": ["🛑"]})
    with closing(FakeModel()) as model:
        ai = Ai(account, model)
        account.receive("Stop")
        assert ai.replies() == []
        ai.ask("When do you open?")
    assert gateway.patch(account.path, {"opt_out_keywords": []})["opt_in_keywords"] == ["start"]


def test_metas_preference_stops_marketing_templates_and_no_others(gateway, graph, cloud):
    business = graph._assets[cloud.remote.config["business_account_id"]]
    for name, category in (("sale", "MARKETING"), ("sale_receipt", "UTILITY")):
        template = {"id": name, "name": name, "language": "en_US", "category": category}
        business.templates.append(template | {"status": "APPROVED", "components": []})

    def choose(value, timestamp):
        choice = {"wa_id": CONTACT, "category": "marketing_messages", "value": value}
        cloud.hear("user_preferences", user_preferences=[choice | {"timestamp": timestamp}])

    def send(name):
        return cloud.send(None, type="template", template={"name": name, "language": "en_US"})

    choose("stop", 1_700_000_000)
    assert len(cloud.unhandled(kind="user_preferences")["data"]) == 1
    assert cloud.wait_message(send("sale"), "failed")["error"]["code"] == "opted_out"
    cloud.wait_message(send("sale_receipt"), "sent")
    choose("resume", 1_700_000_100)
    choose("stop", 1_700_000_000)
    cloud.wait_message(send("sale"), "sent")
