from tests.support.gateway import CONTACT

HIDDEN = "100000000000001@lid"
KNOWN = f"{CONTACT}@s.whatsapp.net"


def chats(account, **params):
    return account.api.get(f"{account.path}/chats", **params)


def test_the_inbox_lists_the_latest_first_with_a_preview(account):
    for n in range(5):
        account.receive(f"Hello {n}", f"1555010010{n}", sent_at=f"2026-01-0{n + 1}T00:00:00Z")
    account.send("Answer", "15550100101")

    first = chats(account, limit=3)
    rest = chats(account, cursor=first["next_cursor"])
    previews = [chat["last_message"]["body"] for chat in first["data"] + rest["data"]]
    assert previews == ["Answer", "Hello 4", "Hello 3", "Hello 2", "Hello 0"]
    assert rest["next_cursor"] is None


def test_chats_are_found_by_name_or_number(account):
    account.receive(from_name="Émile 100%")
    account.receive(sender="971501234567", from_name="Shop")
    for words, name in [("émile", "Émile 100%"), ("%", "Émile 100%"), ("050 123", "Shop")]:
        assert [chat["name"] for chat in chats(account, q=words)["data"]] == [name]


def test_a_hidden_id_keeps_working_everywhere_once_the_number_is_known(gateway, account):
    before = account.receive("Who am I", HIDDEN)
    assert (before["from"], before["chat_id"]) == (None, HIDDEN)
    account.receive("By number")
    account.receive("Both", hidden_id=HIDDEN)

    assert [chat["chat_id"] for chat in chats(account)["data"]] == [KNOWN]
    old = f"{account.path}/chats/{HIDDEN}"
    assert gateway.get(old)["last_message"]["body"] == "Both"
    assert [message["from"] for message in account.messages(chat_id=HIDDEN)] == [CONTACT] * 3
    assert len(account.messages(chat_id=HIDDEN, q="who")) == 1
    assert chats(account, cursor=HIDDEN)["data"] == []
    gateway.post(old + "/read")
    gateway.post(old + "/typing")
    thumb = {"emoji": "👍", "message_id": before["message_id"]}
    assert account.send(None, HIDDEN, type="reaction", reaction=thumb)["chat_id"] == KNOWN
    assert account.receive("Again", HIDDEN)["from"] == CONTACT
    group = gateway.post(
        f"{account.path}/groups", {"name": "Us", "participants": [HIDDEN, CONTACT]}
    )
    assert [each["id"] for each in group["participants"]][1:] == [KNOWN]
