from tests.support.gateway import CONTACT
from tests.support.meta_accounts import MetaAccount

OTHER, NOBODY = "15550100002", "9990100001"


def roles(participants):
    return {each["phone_number"]: each["error"] or each["is_admin"] for each in participants}


def test_a_group_from_start_to_end(gateway, account, receiver):
    account.webhook(receiver.url)
    groups = f"{account.path}/groups"
    group = gateway.post(groups, {"name": "Team", "participants": ["+1 555 010 0001", NOBODY]})
    path = f"{groups}/{group['chat_id']}"
    assert "not on WhatsApp" in roles(group["participants"])[NOBODY]
    assert receiver.wait_event("chat.created")["data"]["name"] == "Team"

    assert gateway.patch(path, {"name": "Crew"})["name"] == "Crew"
    assert receiver.wait_event("chat.updated")["data"]["name"] == "Crew"

    def change(action, *people):
        body = {"action": action, "participants": people}
        return roles(gateway.post(path + "/participants", body)["participants"])

    assert change("add", OTHER, CONTACT) == {
        OTHER: False,
        CONTACT: "This person is already in the group.",
    }
    assert change("promote", OTHER) == {OTHER: True}
    assert roles(gateway.get(path)["participants"])[OTHER] is True
    assert change("demote", OTHER) == change("remove", OTHER) == {OTHER: False}
    assert OTHER not in roles(gateway.get(groups)["data"][0]["participants"])
    receiver.wait_event("group.participant_removed")

    link = gateway.get(path + "/invite-link")
    assert gateway.get(path + "/invite-link") == link != gateway.post(path + "/invite-link/reset")

    gateway.post(path + "/leave")
    gateway.refused(404, "GET", path)
    assert gateway.get(groups)["data"] == []


def test_mistakes_about_groups_name_their_field(gateway, account):
    groups = f"{account.path}/groups"
    for method, path, body, field in [
        ("GET", f"{groups}/{CONTACT}", None, "chat_id"),
        ("GET", f"{groups}?cursor=x", None, "cursor"),
        ("POST", groups, {"name": " "}, "name"),
        ("POST", groups, {"name": "A", "participants": ["1@g.us"]}, "participants[0]"),
        (
            "POST",
            f"{groups}/1@g.us/participants",
            {"action": "ban", "participants": ["1"]},
            "action",
        ),
    ]:
        assert gateway.refused(400, method, path, body)["details"][0]["field"] == field


def test_contacts_are_the_address_book_and_the_private_chats(gateway, account):
    members = [f"1555010010{n}" for n in (0, 2, 4)]
    gateway.post(f"{account.path}/groups", {"name": "Team", "participants": members})
    for n in (1, 2, 3):
        account.receive(sender=f"1555010010{n}", from_name=f"Customer {n}")

    contacts, page = [], {"next_cursor": ""}
    while page["next_cursor"] is not None:
        page = gateway.get(f"{account.path}/contacts", limit=2, cursor=page["next_cursor"])
        contacts += [(each["phone_number"][-1], each["name"]) for each in page["data"]]
    assert contacts == [(str(n), f"Customer {n}" if 1 <= n <= 3 else None) for n in range(5)]


def test_numbers_and_pictures(gateway, account):
    assert gateway.get(f"{account.path}/numbers/+1 555 010 0001") == {
        "phone_number": CONTACT,
        "on_whatsapp": True,
        "chat_id": f"{CONTACT}@s.whatsapp.net",
    }
    assert gateway.get(f"{account.path}/numbers/{NOBODY}")["on_whatsapp"] is False
    assert gateway.get(f"{account.path}/chats/{CONTACT}/picture") == {"url": None}
    gateway.post(f"{account.path}/disconnect")
    error = gateway.refused(409, "GET", f"{account.path}/numbers/{CONTACT}")
    assert error["code"] == "ACCOUNT_NOT_CONNECTED"


def test_the_cloud_api_has_contacts_but_no_groups(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    cloud.receive()
    assert gateway.get(f"{cloud.path}/contacts")["data"][0]["phone_number"] == CONTACT
    error = gateway.refused(400, "GET", f"{cloud.path}/groups")
    assert (error["code"], "linked" in error["message"]) == ("UNSUPPORTED_BY_PROVIDER", True)
