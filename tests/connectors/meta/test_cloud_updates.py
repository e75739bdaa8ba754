import json

import pytest

from gateway.connectors.meta.notifications import read_notification
from gateway.model import updates as u
from gateway.model.updates import Party
from tests.support import meta_payloads as meta
from tests.support.graph_objects import Business, Number
from tests.support.meta_payloads import CUSTOMER, SCOPED_ID, message, status

NUMBER = Number(business=Business())
NOW = 1_800_000_000_000
PHONE_ID, BSUID_ID = f"{CUSTOMER}@s.whatsapp.net", f"{SCOPED_ID}@bsuid"


def parts(payload):
    body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return list(read_notification(body, NOW))


def read(field="messages", **value):
    [part] = parts(meta.about_number(NUMBER, field, **value))
    assert part.addressee == ("number", NUMBER.id)
    return part.updates


def read_business(field, **value):
    [part] = parts(meta.about_business(NUMBER, field, **value))
    return part.updates


@pytest.mark.parametrize(
    ("item", "contacts", "sender"),
    [
        (message(), [], Party(PHONE_ID)),
        (message(), [{"wa_id": CUSTOMER}], Party(PHONE_ID)),
        (message(from_user_id=SCOPED_ID), [], Party(PHONE_ID, BSUID_ID)),
        (message(), [{"wa_id": CUSTOMER, "user_id": SCOPED_ID}], Party(PHONE_ID, BSUID_ID)),
        (
            message(sender=None, from_user_id=SCOPED_ID),
            [{"user_id": SCOPED_ID, "profile": {"username": "@kit"}}],
            Party(BSUID_ID, name="@kit"),
        ),
        (message(sender=SCOPED_ID), [], Party(BSUID_ID)),
        (message(sender=None), [{"user_id": SCOPED_ID}], Party(BSUID_ID)),
        (
            message(),
            [{"wa_id": "15550100009", "user_id": "US.9", "profile": {"name": "Kit"}}],
            Party(PHONE_ID, name="Kit"),
        ),
        (message(sender=None, from_user_id="4455667788"), [], Party("4455667788@bsuid")),
    ],
)
def test_the_sender_is_named_by_the_best_id_known(item, contacts, sender):
    [seen] = read(messages=[item], contacts=contacts)
    assert (seen.sender, seen.chat) == (sender, sender)


def test_in_a_batch_each_sender_gets_only_their_own_name():
    contacts = [{"wa_id": CUSTOMER, "profile": {"name": "Kit"}}]
    items = [message(sender="15550100002"), message(), message(sender=None)]
    other, known, nobody = read(messages=items, contacts=contacts)
    assert (other.sender.name, known.sender.name) == (None, "Kit")
    assert isinstance(nobody, u.Unhandled)


@pytest.mark.parametrize("given", ["120363418770915618", "120363418770915618@g.us"])
def test_a_group_id_is_read_with_or_without_its_suffix(given):
    [seen] = read(messages=[message(group_id=given)])
    assert (seen.chat.id, seen.sender.id) == ("120363418770915618@g.us", PHONE_ID)


@pytest.mark.parametrize(
    ("given", "expected"),
    [("1750000000", 1_750_000_000_000), (1750000000, 1_750_000_000_000)]
    + [(odd, NOW) for odd in (None, "soon", "-5", "nan", "1e400", 10**400, [])],
)
def test_a_time_that_cannot_be_read_is_the_time_of_arrival(given, expected):
    assert read(messages=[message(timestamp=given)])[0].sent_at == expected


@pytest.mark.parametrize(
    "item",
    [
        message("hologram", {"depth": 3}),
        message("image", {"caption": "no id"}),
        message("location", {"latitude": 91, "longitude": 0}),
        message("text", {"body": 7}),
        message("interactive", {}),
        message("reaction", {"emoji": "👍"}),
    ],
)
def test_content_that_cannot_be_read_still_arrives_and_is_kept(item):
    seen, kept = read(messages=[item])
    assert (seen.content.type, seen.content.unsupported_type) == ("unsupported", item["type"])
    assert kept.raw == item


def test_an_odd_item_is_kept_and_its_neighbours_go_on():
    odd = [None, 7, message(id=None), message("revoke", {}), message("edit", {"message": {}})]
    found = read(messages=[message(), *odd, message()], statuses=[status("wamid.1", "pondered")])
    kinds = [type(update) for update in found]
    assert kinds == [u.MessageSeen, *[u.Unhandled] * 5, u.MessageSeen, u.Unhandled]
    assert [update.raw for update in found[1:6]] == odd


def test_half_an_emoji_or_a_nul_does_not_cost_the_batch():
    found = read(messages=[message(content={"body": "cut \ud83d\0"}), message()])
    assert [seen.content.body for seen in found] == ["cut \ufffd\ufffd", "Hello"]


@pytest.mark.parametrize("body", [b"", b"\xff\xfe", b"[" * 100_000, b"[]", b'{"object": "page"}'])
def test_a_body_that_is_no_notification_is_kept(body):
    [part] = parts(body)
    assert (part.addressee, part.updates[0].kind) == (None, "unreadable")


def test_a_message_that_names_no_number_reaches_no_chat():
    assert [type(update) for update in read_business("messages", messages=[message()])] == [
        u.Unhandled
    ]


def test_only_the_gateways_own_ids_are_taken_from_callback_data():
    own = "msg_019b2e6f1c40a3f09d27c1e455"
    given = [status("wamid.1", "sent", biz_opaque_callback_data=data) for data in (own, "order 7")]
    assert [receipt.message_id for receipt in read(statuses=given)] == [own, None]


def test_a_status_without_a_recipient_still_counts():
    [receipt] = read(statuses=[status("wamid.1", "played", recipient_id=None)])
    assert (receipt.status, receipt.chat) == ("read", None)


def test_a_new_user_id_joins_the_old_one():
    ids = {"previous": "US.1", "current": "US.2"}
    hidden = read("user_id_update", user_id_update=[{"user_id": ids}])
    known = read("user_id_update", user_id_update=[{"user_id": ids, "wa_id": CUSTOMER}])
    assert hidden == [u.IdentityLearnt(alias="US.1@bsuid", id="US.2@bsuid")]
    assert known == [u.IdentityLearnt(alias=f"US.{n}@bsuid", id=PHONE_ID) for n in (1, 2)]


def test_a_rename_that_failed_changes_nothing():
    def renamed(successful):
        subject = {"text": "Sales", "update_successful": successful}
        return read("group_settings_update", groups=[{"group_id": "G1", "group_subject": subject}])

    assert renamed(True) == [u.ChatChanged(chat=Party("G1@g.us", name="Sales"), at=NOW)]
    assert isinstance(renamed(False)[0], u.Unhandled)


@pytest.mark.parametrize(
    ("event", "ban", "expected"),
    [
        ("PARTNER_REMOVED", None, False),
        ("PARTNER_APP_UNINSTALLED", None, False),
        ("ACCOUNT_DELETED", None, False),
        ("ACCOUNT_OFFBOARDED", None, False),
        ("DISABLED_UPDATE", "DISABLE", False),
        ("DISABLED_UPDATE", ["DISABLE"], False),
        ("DISABLED_UPDATE", "SCHEDULE_FOR_DISABLE", None),
        ("DISABLED_UPDATE", "REINSTATE", True),
        ("ACCOUNT_RECONNECTED", None, True),
        ("ACCOUNT_VIOLATION", None, None),
    ],
)
def test_only_some_account_events_change_the_connection(event, ban, expected):
    [update] = read_business("account_update", event=event, ban_info={"waba_ban_state": ban})
    assert getattr(update, "granted", None) is expected


def test_a_partner_event_is_for_the_business_that_it_names():
    value = {"event": "PARTNER_REMOVED", "waba_info": {"waba_id": "77"}}
    [part] = parts(meta.about_business(NUMBER, "account_update", **value))
    assert part.addressee == ("business", "77")
