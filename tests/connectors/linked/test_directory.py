from tests.support.waiting import wait_for

STRANGER = "15559990000"


def test_contacts_numbers_and_pictures(linked, whatsapp, contact):
    def get(path):
        return linked.api.get(f"{linked.path}/{path}")

    linked.phone.sync_history(
        syncType="PUSH_NAME", pushnames=[{"id": contact.jid, "pushname": "Ana"}]
    )
    contacts = wait_for(lambda: get("contacts")["data"], "the contacts")
    assert contacts == [{"id": contact.jid, "phone_number": contact.number, "name": "Ana"}]

    brazilian = whatsapp.phone("557588250001", also_spelt="5575988250001")
    assert get("numbers/5575988250001")["chat_id"] == brazilian.jid
    assert get(f"numbers/{STRANGER}")["on_whatsapp"] is False

    contact.picture = "https://media.test/ana.jpg"
    assert get(f"chats/{contact.number}/picture") == {"url": contact.picture}
    assert get(f"chats/{brazilian.number}/picture") == {"url": None}
    assert get(f"chats/{STRANGER}/picture") == {"url": None}


def test_a_groups_whole_life(linked, whatsapp, contact):
    api, newcomer = linked.api, whatsapp.phone()

    def change(action, *numbers):
        answer = api.post(f"{path}/participants", {"action": action, "participants": numbers})
        return {each["phone_number"]: each["error"] for each in answer["participants"]}

    created = api.post(f"{linked.path}/groups", {"name": "Team", "participants": [contact.number]})
    group, path = whatsapp.groups[created["chat_id"]], f"{linked.path}/groups/{created['chat_id']}"
    group.description = "Our rota"
    assert (group.name, group.members) == ("Team", [linked.phone, contact])
    assert api.patch(path, {"name": "Équipe"})["name"] == group.name == "Équipe"

    assert change("add", newcomer.number, contact.number, STRANGER) == {
        newcomer.number: None,
        contact.number: "This person is in the group already.",
        STRANGER: "This number is not on WhatsApp.",
    }
    change("promote", newcomer.number, contact.number)
    change("demote", contact.number)
    assert group.admins == {linked.phone, newcomer}
    change("remove", contact.number)
    (listed,) = api.get(f"{linked.path}/groups")["data"]
    assert listed == api.get(path)
    assert listed["description"] == "Our rota"
    members = [(each["id"], each["is_admin"]) for each in listed["participants"]]
    assert members == [(linked.phone.jid, True), (newcomer.jid, True)]

    link = api.get(f"{path}/invite-link")["url"]
    assert link == f"https://chat.whatsapp.com/{group.invite_code}"
    assert api.post(f"{path}/invite-link/reset")["url"] != link

    api.post(f"{path}/leave")
    assert group.members == [newcomer]
    assert "not in that group" in api.refused(404, "GET", path)["message"]


def test_only_an_admin_changes_a_group(linked, whatsapp, contact):
    path = f"{linked.path}/groups/{whatsapp.group('Theirs', contact, linked.phone).jid}"
    for answer in (
        linked.api.request("PATCH", path, {"name": "Ours"}),
        linked.api.request("GET", f"{path}/invite-link"),
    ):
        assert answer.is_client_error
        assert "admin" in answer.json()["error"]["message"]
