"""Each kind of webhook from the Cloud API, through the running server."""

import pytest

from tests.connectors.meta.events import Events, cut_to
from tests.connectors.meta.samples import INCOMING
from tests.support import meta_payloads as meta
from tests.support.meta_accounts import MetaAccount
from tests.support.meta_payloads import CUSTOMER, SCOPED_ID, message, status

CHAT = f"{CUSTOMER}@s.whatsapp.net"


def edit(original, body, **fields):
    new = {"type": "text", "text": {"body": body}}
    return message("edit", {"original_message_id": original, "message": new}, **fields)


def revoke(original, **fields):
    return message("revoke", {"original_message_id": original}, **fields)


def test_each_kind_of_message_arrives_once(cloud, events):
    contacts = [{"wa_id": CUSTOMER, "profile": {"name": "Kit"}}]
    common = {"chat_id": CHAT, "from": CUSTOMER, "from_name": "Kit", "direction": "incoming"}
    for name, (item, expected) in INCOMING.items():
        for _ in range(2):
            cloud.hear(messages=[item], contacts=contacts)
        expected = expected | common | {"wa_message_id": item["id"]}
        assert cut_to(expected, events.one("message.received")) == expected, name


def test_replies_and_reactions_name_our_message(cloud, events):
    first = cloud.receive()
    events.take()
    target = first["wa_message_id"]
    cloud.hear(messages=[message(context={"id": target})])
    assert events.one("message.received")["reply_to"] == first["message_id"]
    for given, shown in (({"emoji": "👍"}, "👍"), ({}, "")):
        cloud.hear(messages=[message("reaction", {"message_id": target} | given)])
        data = events.one("message.reaction")
        assert (data["body"], data["reaction"]["message_id"]) == (shown, first["message_id"])


def test_edits_and_revokes_carry_the_message_they_change(cloud, events):
    first = cloud.receive()
    events.take()
    changes = [edit(first["wa_message_id"], "Hullo"), revoke(first["wa_message_id"])]
    for change, name in zip(changes, ("message.edited", "message.deleted"), strict=True):
        cloud.hear(messages=[change, change])
        data = events.one(name)
        assert data["message_id"] == first["message_id"]
        assert data["body"] == ("Hullo" if name == "message.edited" else None)


def test_someone_with_a_hidden_number_can_be_answered_and_keeps_one_chat(cloud, events):
    cloud.hear(messages=[message(sender=None, from_user_id=SCOPED_ID)])
    hidden = events.one("message.received")
    assert (hidden["from"], hidden["from_id"]) == (None, f"{SCOPED_ID}@bsuid")
    cloud.wait_message(cloud.send(to=hidden["from_id"]), "sent")
    assert cloud.remote.sent[0]["recipient"] == SCOPED_ID

    cloud.hear(messages=[message(from_user_id=SCOPED_ID)])
    assert {stored["chat_id"] for stored in cloud.messages()} == {CHAT}
    assert cloud.send(to=hidden["chat_id"])["chat_id"] == CHAT


def test_a_regenerated_user_id_continues_the_chat(cloud):
    cloud.hear(messages=[message(sender=None, from_user_id="US.1")])
    ids = {"previous": "US.1", "current": "US.2"}
    cloud.hear("user_id_update", user_id_update=[{"user_id": ids}])
    cloud.send(to="US.1@bsuid")
    assert cloud.wait_sent()[0]["recipient"] == "US.2"


def test_groups_their_members_and_their_names(cloud, events):
    cloud.hear(messages=[message(group_id="Y2FwaV9n=")])
    data = events.one("message.received")
    assert (data["chat_id"], data["chat_type"]) == ("Y2FwaV9n=@g.us", "group")
    cloud.wait_message(cloud.send(to=data["chat_id"]), "sent")
    assert (cloud.remote.sent[0]["to"], cloud.remote.sent[0]["recipient_type"]) == (
        "Y2FwaV9n=",
        "group",
    )
    events.take()

    group = {"group_id": "Y2FwaV9n=", "timestamp": 1_750_000_000}
    joined = {"type": "group_participants_add", "added_participants": [{"wa_id": CUSTOMER}]}
    removed = {"type": "group_participants_remove", "removed_participants": [{"input": SCOPED_ID}]}
    for _ in range(2):
        cloud.hear("group_participants_update", groups=[group | joined, group | removed])
    assert [(name, data["participants"]) for name, data in events.take()] == [
        ("group.participant_added", [{"id": CHAT, "phone_number": CUSTOMER}]),
        ("group.participant_removed", [{"id": f"{SCOPED_ID}@bsuid", "phone_number": None}]),
    ]

    for name in ("Sales", "Support", "Sales"):
        cloud.hear("group_settings_update", groups=[group | {"group_subject": {"text": name}}])
    renames = [(name, data["name"]) for name, data in events.take(chats=True)]
    assert renames == [("chat.updated", "Sales"), ("chat.updated", "Support")]


def test_a_repeat_is_known_after_the_members_number_was_learnt(cloud, events):
    left = {"group_id": "G", "timestamp": 1, "removed_participants": [{"user_id": SCOPED_ID}]}
    cloud.hear("group_participants_update", groups=[left])
    cloud.hear(messages=[message(from_user_id=SCOPED_ID)])
    cloud.hear("group_participants_update", groups=[left])
    assert events.names() == ["group.participant_removed", "message.received"]


def test_the_phone_apps_history_is_stored_without_events(cloud, events):
    question = message(timestamp="1750000000")
    answer = message(sender=cloud.remote.phone_number, timestamp="1750000060")
    cloud.hear("history", history=[{"threads": [{"id": CUSTOMER, "messages": [answer, question]}]}])
    stored = [(each["direction"], each["chat_id"]) for each in cloud.messages()]
    assert stored == [("outgoing", CHAT), ("incoming", CHAT)]
    assert events.take(chats=True) == []


def test_what_the_owner_does_in_the_phone_app_is_outgoing(cloud, events):
    owner = {"sender": cloud.remote.phone_number, "to": CUSTOMER}
    typed = message(**owner)
    echoes = [typed, edit(typed["id"], "Hullo", **owner), revoke(typed["id"], **owner)]
    cloud.hear("smb_message_echoes", message_echoes=echoes)
    found = events.take()
    assert [name for name, _ in found] == ["message.sent", "message.edited", "message.deleted"]
    for _, data in found:
        assert (data["direction"], data["origin"], data["to"]) == ("outgoing", "phone", CUSTOMER)


def test_an_incoming_call_is_told_once(cloud, events):
    call = {"id": "wacid.1", "from": CUSTOMER, "event": "connect", "direction": "USER_INITIATED"}
    cloud.hear("calls", calls=[call, call, call | {"id": "2", "direction": "BUSINESS_INITIATED"}])
    assert events.one("call.received")["from"] == CUSTOMER


def test_statuses_out_of_order_and_repeated_move_forward_once(cloud, events):
    sent = cloud.wait_message(cloud.send(), "sent")
    for name in ("read", "delivered", "sent", "read", "played"):
        cloud.hear(statuses=[status(sent["wa_message_id"], name)], contacts=[{"wa_id": CUSTOMER}])
    found = events.take()
    assert [name for name, _ in found] == ["message.sent", "message.delivered", "message.read"]
    assert {data["message_id"] for _, data in found} == {sent["message_id"]}


@pytest.mark.parametrize("ours", [True, False])
def test_a_failed_status_has_metas_words_whoever_sent_the_message(cloud, events, ours):
    wa_id = cloud.wait_message(cloud.send(), "sent")["wa_message_id"] if ours else "wamid.other"
    events.take()
    error = {"code": 131026, "title": "Undeliverable", "error_data": {"details": "No WhatsApp."}}
    cloud.hear(statuses=[status(wa_id, "failed", errors=[error])])
    data = events.one("message.failed")
    assert data["error"] == {"code": 131026, "title": "Undeliverable", "details": "No WhatsApp."}
    assert (data["wa_message_id"], data["to"]) == (wa_id, CUSTOMER)


def test_a_templates_review_reaches_each_number_of_the_business(
    gateway, graph, cloud, events, receiver
):
    sibling = MetaAccount(gateway, graph.add_number(cloud.remote.business)).connected()
    heard = [events, Events(sibling, receiver)]
    review = meta.about_business(
        cloud.remote,
        "message_template_status_update",
        time=1_750_000_000,
        event="REJECTED",
        message_template_id=1689556908129835,
        message_template_name="cart",
        message_template_language="en",
        reason="INVALID_FORMAT",
    )
    assert (cloud.notify(review), cloud.notify(review)) == (200, 200)
    for each in heard:
        assert each.one("template.status_updated") == {
            "template_id": "1689556908129835",
            "template_name": "cart",
            "template_language": "en",
            "status": "REJECTED",
            "reason": "INVALID_FORMAT",
        }
