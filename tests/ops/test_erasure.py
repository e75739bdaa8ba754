from contextlib import closing

import pytest

from gateway.ops.erasure.person import Person
from tests.support import meta_payloads as meta
from tests.support.fake_model import Ai, FakeModel
from tests.support.fakewa import Message
from tests.support.gateway import Api
from tests.support.media_files import encoded
from tests.support.meta_accounts import MetaAccount
from tests.support.storage import all_rows
from tests.support.waiting import wait_for

GROUP, BYSTANDER = "120363000000000077@g.us", "15550177002"


def erase(api, contact, **fields):
    return api.post("/v1/contacts/erase", {"contact": contact, **fields})


def tables_holding(gateway, *traces):
    """SQLAlchemy cuts long values short when it shows a row, so each is shown as a tuple."""
    texts = {name: str([tuple(row) for row in rows]) for name, rows in all_rows(gateway).items()}
    return {name for name, text in texts.items() if any(trace in text for trace in traces)}


def test_no_trace_is_left_in_any_table_and_others_lose_nothing(gateway, account, new_receiver):
    number, hidden = "15550177001", "900000000077001"
    echo = new_receiver(lambda request: (200, request.body))
    account.webhook(echo.url)
    account.webhook(echo.url, ["whatsapp.message.received"])
    with closing(FakeModel()) as model:
        ai = Ai(account, model)
        account.receive("zebrafish", f"{hidden}@lid", from_name="Zebedee")
        wait_for(lambda: account.deliveries(event_type="ai.reply.sent"))
        ai.change(enabled=False)
    account.receive("zebrafish, in a group", f"{hidden}@lid", chat_id=GROUP)
    scan = {"type": "document", "media": encoded(b"%PDF", filename="zebrafish.pdf")}
    link = account.receive(None, number, hidden_id=f"{hidden}@lid", **scan)["media"]["url"]
    account.receive("bread, in a group", BYSTANDER, chat_id=GROUP)
    account.receive("bread", BYSTANDER)
    for action, people in (("added", [number, BYSTANDER]), ("removed", [number])):
        change = {"chat_id": GROUP, "action": action, "participants": people, "actor": number}
        gateway.post(f"{account.path}/sandbox/memberships", change)
    gateway.post(f"{account.path}/sandbox/calls", {"from": number})
    assert len(account.messages(q="zebrafish")) == 4
    gateway.post(f"{account.path}/disconnect")
    keyed = {"headers": {"Idempotency-Key": "order-1"}}
    gateway.post(f"{account.path}/messages", {"to": number, "body": "zebrafish"}, **keyed)
    wait_for(lambda: not account.deliveries(status="pending"))
    traces = (number, hidden, "zebrafish", "Zebedee")
    assert tables_holding(gateway, *traces) == {
        *("messages", "message_search", "chats", "aliases", "outbox", "idempotency_keys"),
        *("events", "deliveries", "attempts", "media", "ai_replies"),
    }

    erased = erase(gateway, "+1 (555) 017-7001")
    assert (erased["chats"], erased["messages"]) == (1, 5)
    assert tables_holding(gateway, *traces) == set()
    assert list((gateway.data / "media" / account.id).iterdir()) == []
    assert gateway.http.get(link).status_code == 410
    assert [each["body"] for each in account.messages()] == ["bread", "bread, in a group"]
    (joined,) = gateway.get("/v1/events", account_id=account.id, events="group.*")["data"]
    assert [each["phone_number"] for each in joined["data"]["participants"]] == [BYSTANDER]
    assert gateway.get("/v1/audit-log")["data"][0]["action"] == "contact.erased"
    assert erase(gateway, number) == {"chats": 0, "messages": 0, "events": 0}


def test_what_others_quoted_from_them_goes(gateway, linked, whatsapp):
    ana, bob = whatsapp.phone(), whatsapp.phone()
    group = whatsapp.group("Team", linked.phone, ana, bob)

    def quote(message_id, author, words):
        copy = {"conversation": words}
        context = {"stanzaId": message_id, "participant": author, "quotedMessage": copy}
        reply = {"text": f"On {message_id}", "contextInfo": context}
        bob.send(group, Message(extendedTextMessage=reply))

    quote("LATE", None, "zebrafish")
    ana.send(group, "zebrafish", id="LATE")
    quote("LATE", ana.lid, "zebrafish")
    quote("BEFORE-THE-LINK", ana.lid, "zebrafish")
    quote("OF-BOB", bob.lid, "bread")
    wait_for(lambda: len(linked.messages()) == 5)
    assert not any("quoted_from" in each for each in linked.messages())
    ours = {"to": group.jid, "body": "Yes", "reply_to": "LATE"}
    keyed = {"headers": {"Idempotency-Key": "answer-1"}}
    first = gateway.post(f"{linked.path}/messages", ours, **keyed)
    linked.wait_message(first, "sent")

    erase(gateway, ana.number)
    assert tables_holding(gateway, "zebrafish", ana.number) == set()
    left = [(each.get("quoted") or {}).get("body") for each in linked.messages()]
    assert left == [None, "bread", None, None, None]
    again = gateway.post(f"{linked.path}/messages", ours, **keyed)
    assert again["message_id"] == first["message_id"]


def test_those_in_line_behind_an_erased_delivery_move_up(gateway, account, new_receiver):
    refusal = (503, b"", {"Retry-After": 3600})
    receiver = new_receiver(lambda request: refusal if b"first" in request.body else 200)
    account.webhook(receiver.url, ["message.received"], ordered=True)
    account.receive("first", "15550177003", chat_id=GROUP)
    account.receive("second", BYSTANDER, chat_id=GROUP)
    account.wait_delivery("failed")
    assert "messages: 1" in gateway.cli("erase", "15550177003", "--yes").stdout
    receiver.wait_event("message.received", body="second")


def test_metas_repeats_and_late_receipts_bring_nothing_back(gateway, graph):
    account, number = MetaAccount(gateway, graph.add_number()).connected(), "15550177004"
    message = meta.message("text", {"body": "Hello"}, number, id="wamid.repeated")
    account.hear(messages=[message])
    account.hear("a_new_field", who={"wa_id": number})
    account.hear("a_new_field", who={"wa_id": number + "9"})
    sent = account.wait_message(account.send(to=number), "sent")

    erase(gateway, number, account_id=account.id)
    assert [number + "9" in str(each["raw"]) for each in account.unhandled()["data"]] == [True]
    receipt = {"id": sent["wa_message_id"], "status": "read", "timestamp": "1700000000"}
    account.hear(messages=[message], statuses=[receipt | {"recipient_id": number}])
    assert account.messages() == gateway.get(f"{account.path}/chats")["data"] == []
    assert account.receive("a new message is new data", number)["from"] == number


def test_its_reach_is_the_callers(gateway, account):
    number, other, deleted = "15550177005", gateway.account(), gateway.account()
    for each in (account, other, deleted):
        each.receive("Hello", number)
    gateway.delete(deleted.path)

    def client(scope):
        limits = {"name": "CRM", "scopes": [scope], "account_ids": [account.id]}
        return Api(gateway.url, gateway.post("/v1/tokens", limits)["token"])

    path, limited = "/v1/contacts/erase", client("accounts:manage")
    client("messages:send").refused(403, "POST", path, {"contact": number})
    limited.refused(404, "POST", path, {"contact": number, "account_id": other.id})
    for wrong in (GROUP, "", "Zebedee"):
        assert (
            limited.refused(400, "POST", path, {"contact": wrong})["details"][0]["field"]
            == "contact"
        )
    assert erase(limited, number) == {"chats": 1, "messages": 1, "events": 2}
    assert len(other.messages()) == 1
    assert erase(gateway, number) == {"chats": 1, "messages": 1, "events": 4}


@pytest.mark.parametrize(
    ("raw", "named"),
    [
        ({"protobuf": "CgsxNTU1MDE3NzAwNhAA"}, True),
        ([{"15550177006": None}], True),
        ({"wa_id": 15550177006}, True),
        ({"wa_id": "115550177006"}, False),
        (None, False),
    ],
)
def test_a_number_is_found_in_a_providers_own_data(raw, named):
    assert Person({"15550177006@s.whatsapp.net"}).is_named_in("acc", raw) is named
