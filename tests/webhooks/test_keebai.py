import base64
import hmac
import re
from contextlib import closing

import pytest

from gateway.webhooks.formats.keebai_data import EXAMPLE_CHANNEL, translate
from tests.support import meta_payloads as meta
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

OWN_NUMBER = "+15550100000"


@pytest.fixture
def heard(gateway, receiver):
    """Waits for a type, and gives the `data` of each such event so far."""
    body = {"url": receiver.url, "events": ["*"], "format": "keebai", "ordered": True}
    gateway.post("/v1/webhooks", body)

    def wait(name, count=1):
        def found():
            return [r.json["data"] for r in list(receiver.requests) if r.json["type"] == name]

        wait_for(lambda: len(found()) >= count, name)
        return found()

    return wait


def signatures(request, *secrets):
    seconds = request.headers["X-Keebai-Timestamp"]
    signed = f"{seconds}.".encode() + request.body
    digests = [hmac.new(secret.encode(), signed, "sha256").hexdigest() for secret in secrets]
    return f"t={seconds},v1=" + ",v1=".join(digests)


def test_envelope_headers_signature_and_defaults(gateway, account, new_receiver):
    answers = iter([500])
    receiver = new_receiver(lambda request: next(answers, 200))
    webhook = account.webhook(receiver.url, ["whatsapp.message.received"])
    defaults = {
        "format": "keebai",
        "timeout_seconds": 10,
        "retry_on": "transient",
        "retry_count": 4,
    }
    assert webhook.items() >= defaults.items()
    account.receive("¡Hola! 👋", wa_message_id="wamid.1", sent_at="2026-05-25T00:00:00Z")

    first, second = receiver.wait(2)
    event = first.json
    assert list(event) == ["id", "type", "occurred_at", "company_id", "channel_id", "data"]
    assert (event["company_id"][:5], event["channel_id"]) == ("comp_", account.id)
    assert event["data"] == {
        "phone_number_id": account.id,
        "from": f"+{CONTACT}",
        "to": OWN_NUMBER,
        "message_id": "wamid.1",
        "type": "text",
        "text": {"body": "¡Hola! 👋"},
        "timestamp": "1779667200",
    }
    assert first.headers["User-Agent"] == "Keebai-Webhooks/1.0"
    assert first.headers["X-Keebai-Event-Id"] == event["id"]
    assert first.headers["X-Keebai-Event-Type"] == event["type"] == "whatsapp.message.received"
    assert first.headers["X-Keebai-Signature"] == signatures(first, webhook["secret"])
    assert abs(int(first.headers["X-Keebai-Timestamp"]) - first.at) < 30
    ids = {request.headers["X-Keebai-Delivery-Id"] for request in (first, second)}
    assert (len(ids), min(ids)[:4], second.body) == (2, "dlv_", first.body)
    assert account.wait_delivery("success")["payload"] == event

    path = f"/v1/webhooks/{webhook['id']}"
    new = gateway.post(f"{path}/rotate-secret", {"overlap_seconds": 60})["secret"]
    gateway.post(f"{path}/test")
    test = receiver.wait(3)[-1]
    assert test.headers["X-Keebai-Signature"] == signatures(test, webhook["secret"], new)
    assert list(test.json["data"]) == [*event["data"], "_test"]
    assert "format" in gateway.refused(400, "PATCH", path, {"events": ["message.*"]})["message"]


def test_content_stands_under_its_types_name(heard, account):
    png = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(30)).decode()
    account.receive(None, type="poll", poll={"question": "Not sent?", "options": ["a", "b"]})
    account.receive("Look", type="image", media={"base64": png, "mime_type": "image/png"})
    account.receive(None, type="location", location={"latitude": 1.5, "longitude": 2})
    image, location = heard("whatsapp.message.received", 2)
    assert (image["type"], image["text"], image["image"]["caption"]) == ("image", None, "Look")
    assert account.api.http.get(image["image"]["url"]).content.startswith(b"\x89PNG")
    assert location["location"]["latitude"] == 1.5

    account.receive("Guess who", "100000000000001@lid")
    assert heard("whatsapp.message.received", 3)[-1]["from"] == "100000000000001@lid"


def test_statuses_of_sent_messages(gateway, heard, account):
    wa_message_id = account.wait_message(account.send(), "read")["wa_message_id"]
    for status in ("sent", "delivered", "read"):
        [data] = heard(f"whatsapp.message.{status}")
        assert re.fullmatch("[0-9]{10}", data.pop("timestamp"))
        assert data == {
            "phone_number_id": account.id,
            "message_id": wa_message_id,
            "recipient_id": f"+{CONTACT}",
            "status": status,
        }
    gateway.post(f"{account.path}/sandbox/failures", {"to": CONTACT, "code": 131047, "title": "No"})
    message = account.send()
    [failed] = heard("whatsapp.message.failed")
    assert failed["error"] == {"code": 131047, "title": "No", "details": "No"}
    assert (failed["status"], failed["message_id"]) == ("failed", message["message_id"])


def test_a_channel_is_told_of_only_when_it_is_set_up_or_gone(gateway, heard, receiver):
    account = gateway.account()
    for status, revoked in (("disconnected", False), ("connected", False), ("disconnected", True)):
        gateway.post(f"{account.path}/sandbox/connection", {"status": status, "revoked": revoked})
    gateway.post(f"{account.path}/sandbox/connection", {"status": "connected"})
    gateway.delete(account.path)

    channel = {"business_account_id": None, "phone_number_id": account.id}
    assert heard("whatsapp.channel.disconnected", 2) == [channel | {"phone_number": OWN_NUMBER}] * 2
    names = [r.json["type"].removeprefix("whatsapp.channel.") for r in receiver.requests]
    assert names == ["connected", "disconnected"] * 2


def test_an_admins_disconnect_is_told_of_and_so_is_its_end(gateway, heard):
    account = gateway.account()
    gateway.post(f"{account.path}/disconnect")
    assert heard("whatsapp.channel.disconnected")[0]["phone_number"] == OWN_NUMBER
    gateway.post(f"{account.path}/connect")
    assert len(heard("whatsapp.channel.connected", 2)) == 2


def test_a_cloud_number_has_metas_ids_to_its_last_event(gateway, graph, heard, new_receiver):
    number, own = graph.add_number(), new_receiver()
    cloud = MetaAccount(gateway, number).connected()
    cloud.webhook(own.url, ["whatsapp.channel.disconnected"])
    cloud.receive()
    template = {"message_template_id": 1, "message_template_name": "order", "event": "REJECTED"}
    template |= {"message_template_language": "es", "reason": "INVALID_FORMAT"}
    cloud.notify(meta.about_business(number, "message_template_status_update", **template))
    gateway.delete(cloud.path)

    [channel] = heard("whatsapp.channel.connected")
    assert channel == own.wait()[0].json["data"]
    assert channel["business_account_id"] == number.business.id
    [message] = heard("whatsapp.message.received")
    assert (message["phone_number_id"], message["to"]) == (number.id, channel["phone_number"])
    assert heard("whatsapp.template.status_updated") == [
        {
            "template_name": "order",
            "template_language": "es",
            "status": "REJECTED",
            "reason": "INVALID_FORMAT",
        }
    ]


def test_instagram_is_not_whatsapp(gateway, graph, heard, receiver):
    instagram = MetaAccount(gateway, graph.add_instagram()).connected()
    instagram.wait_message(instagram.send(to=instagram.receive()["chat_id"]), "sent")
    instagram.receive("Again")
    last = heard("instagram.message.received", 2)[-1]
    assert (last["from"], last["to"]) == (meta.FOLLOWER, instagram.remote.id)
    assert last["text"] == {"body": "Again"}
    assert not [r for r in receiver.requests if r.json["type"].startswith("whatsapp.")]


def test_conversations(heard, account):
    with closing(FakeModel()) as model:
        Ai(account, model, handover_keywords=["human"])
        chat_id = account.receive("A human, please")["chat_id"]
        for name in ("conversation.created", "conversation.escalated_to_human"):
            assert heard(name)[0]["chat_id"] == chat_id


def test_each_of_the_eleven_types_has_a_test_event(gateway, heard):
    [webhook] = gateway.get("/v1/webhooks")["data"]
    kinds = gateway.get("/v1/event-types", format="keebai")["data"]
    assert len(kinds) == 11
    for kind in kinds:
        gateway.post(f"/v1/webhooks/{webhook['id']}/test", {"event_type": kind["name"]})
        assert list(heard(kind["name"])[0]) == [*kind["example"], "_test"]


def test_recovery_translates_too(gateway, account, receiver):
    account.receive("Missed")
    webhook = account.webhook(receiver.url, ["whatsapp.message.*"])
    gateway.post(f"/v1/webhooks/{webhook['id']}/recover", {"since": "2020-01-01"})
    assert receiver.wait()[0].json["data"]["text"] == {"body": "Missed"}


@pytest.mark.parametrize(
    ("status", "told"),
    [
        ("REINSTATED", "APPROVED"),
        ("FLAGGED", None),
        ("DELETED", "DISABLED"),
        ("PENDING_DELETION", "DISABLED"),
    ],
)
def test_a_template_status_that_keebai_lacks(status, told):
    data = {"template_name": "a", "template_language": "en", "status": status, "reason": None}
    translated = translate({"event": "template.status_updated", "data": data}, EXAMPLE_CHANNEL)
    assert (translated and translated[1]["status"]) == told
    assert told != "DISABLED" or "deleted" in translated[1]["reason"]
