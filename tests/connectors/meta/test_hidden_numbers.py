import pytest

from gateway.model.updates import Party
from tests.connectors.meta.test_cloud_updates import BSUID_ID, PHONE_ID, read
from tests.support.meta_payloads import CUSTOMER, SCOPED_ID, message

CARD = {"phones": [{"phone": "+1 555 010 0001", "wa_id": CUSTOMER}]}
OWN = CARD | {"origin": "contact_request"}
PROFILE = [{"user_id": SCOPED_ID, "profile": {"name": "Kit", "username": "@kit.b"}}]


def shared(cards, **fields):
    return message("contacts", cards, **{"sender": None, "from_user_id": SCOPED_ID} | fields)


@pytest.mark.parametrize(
    ("item", "is_linked"),
    [
        (shared([OWN]), True),
        (shared([{"phones": [{"phone": f"+{CUSTOMER}"}]}], origin="contact_request"), True),
        (shared([CARD]), False),
        (shared([CARD | {"origin": "other"}]), False),
        (shared([OWN, OWN]), False),
        (shared([OWN], context={"forwarded": True}), False),
        (shared([OWN | {"phones": [{"phone": "555 010 0001"}]}]), False),
    ],
)
def test_only_a_senders_own_number_is_linked(item, is_linked):
    [seen] = read(messages=[item])
    assert seen.chat == seen.sender == (Party(PHONE_ID, BSUID_ID) if is_linked else Party(BSUID_ID))


def test_a_known_number_is_not_replaced():
    [seen] = read(messages=[shared([OWN], sender="15550100002")])
    assert seen.sender.id == "15550100002@s.whatsapp.net"


def test_asking_for_a_number_and_getting_it(gateway, cloud):
    cloud.hear(messages=[message(sender=None, from_user_id=SCOPED_ID)], contacts=PROFILE)
    (first,) = cloud.messages()
    assert (first["from"], first["from_name"], first["from_username"]) == (None, "Kit", "kit.b")
    ask = {"to": BSUID_ID, "type": "interactive", "body": "Your number?"}
    wrong = ask | {"interactive": {"type": "contact_request", "footer": "Thanks"}}
    gateway.refused(400, "POST", f"{cloud.path}/messages", wrong)
    cloud.send(**ask, interactive={"type": "contact_request"})
    assert cloud.wait_sent()[0]["interactive"] == {
        "type": "request_contact_info",
        "body": {"text": "Your number?"},
        "action": {"name": "request_contact_info"},
    }
    cloud.hear(messages=[shared([OWN])], contacts=PROFILE)
    (chat,) = gateway.get(f"{cloud.path}/chats")["data"]
    assert (chat["chat_id"], chat["name"]) == (PHONE_ID, "Kit")
