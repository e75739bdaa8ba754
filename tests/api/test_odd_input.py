"""Empty, very long and differently spelt input, on the API and the pages."""

import httpx
import pytest
from sqlalchemy import update

from gateway.core.messages.tombstones import remove_old_messages
from gateway.db.tables.accounts import accounts
from tests.support.forms import submit
from tests.support.gateway import ADMIN, CONTACT, NOWHERE
from tests.support.media_files import encoded
from tests.support.storage import write_beside
from tests.support.waiting import wait_for


@pytest.fixture
def browser(gateway):
    with httpx.Client(base_url=gateway.url, trust_env=False, follow_redirects=True) as client:
        submit(client, client.get("/"), "/login", **ADMIN)
        yield client


def test_what_is_no_number_is_refused_and_can_be_searched_for(gateway, browser):
    account = gateway.account(default_country="BR")
    for typed in ("", "-", "(  )     -", "...", "+", "98765-4303"):
        error = gateway.refused(400, "POST", f"{account.path}/messages", {"to": typed, "body": "a"})
        assert error["details"][0]["field"] == "to"
        page = browser.get(f"/inbox/{account.id}", params={"q": typed}).raise_for_status()
        assert "+55987654303" not in page.text
    browser.get(f"/inbox/{account.id}", params={"q": "1" * 55_000}).raise_for_status()


def test_sizes_have_the_limits_that_the_manual_states(gateway, account):
    assert gateway.request("GET", "/healthz", headers={"A": "a" * 60_000}).status_code == 200
    assert gateway.request("GET", "/healthz", headers={"A": "a" * 70_000}).status_code == 431
    card = {"name": "A", "phones": ["1"] * 256}
    for fields, field in (
        ({"type": "poll", "poll": {"options": ["a"] * 257}}, "poll.options"),
        ({"type": "contacts", "contacts": [card] * 3}, "contacts"),
        ({"type": "template", "template": {"components": [{"a": [1] * 20_000}]}}, "body"),
    ):
        error = gateway.refused(400, "POST", f"{account.path}/messages", {"to": CONTACT} | fields)
        assert error["details"][0]["field"] == field
    gateway.refused(400, "GET", "/v1/events?" + "events=*&" * 257)
    components = gateway.get("/schema/openapi.json")["components"]["schemas"]
    assert components["Poll"]["properties"]["options"]["maxItems"] == 256
    assert "maxItems" not in components["MessagePage"]["properties"]["data"]


def test_a_form_has_a_limit_and_names_no_codec(browser):
    assert browser.post("/login", data={f"a{n}": "" for n in range(1001)}).status_code == 400
    part = (None, "xn--bcher-kva@example.com", "text/plain; charset=idna")
    assert "xn--bcher-kva@" in browser.post("/login", files={"email": part}).text


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        ("5215512345678", "+52 55 1234 5678"),
        ("553188887777", "+55 31 98888-7777"),
        ("5531988887777", "+55 31 8888-7777"),
        ("5491123456789", "+54 11 2345-6789"),
    ],
)
def test_a_number_is_found_by_its_other_spelling(gateway, account, receiver, stored, typed):
    account.webhook(receiver.url, ["message.received"], chat_ids=[typed])
    message = account.receive(sender=f"{stored}@s.whatsapp.net")
    wait_for(lambda: account.deliveries(chat_id=typed, status="success"))
    assert [each["message_id"] for each in account.messages(chat_id=typed)] == [
        message["message_id"]
    ]
    found = [gateway.get(f"{account.path}/chats/{typed}"), account.send(to=typed)]
    for words in (typed, typed[4:]):
        found += gateway.get(f"{account.path}/chats", q=words)["data"]
    assert [each["chat_id"] for each in found] == [message["chat_id"]] * 4


def test_a_token_that_only_sends_reads_nothing_through_an_id(gateway, account):
    bot, path = gateway.with_token("messages:send"), f"{account.path}/messages"
    poll = account.receive(
        None, type="poll", poll={"question": "secret", "options": ["a", "secret"]}
    )
    file = account.receive(None, type="document", media=encoded(b"%PDF", filename="secret.pdf"))
    vote = {"type": "poll", "reply_to": poll["message_id"]}
    for fields, status in (
        (vote | {"poll": {"selected": ["a"]}}, 202),
        (vote | {"poll": {"selected": ["b"]}}, 400),
        ({"type": "document", "media": {"id": file["media"]["id"]}}, 202),
    ):
        for _ in range(2):
            key = {"Idempotency-Key": str(fields)}
            answer = bot.request("POST", path, {"to": CONTACT} | fields, key)
            assert answer.status_code == status
            assert "secret" not in answer.text and "/media/" not in answer.text
    write_beside(gateway, lambda tx: remove_old_messages(tx, [file["message_id"]]))
    assert "secret" not in str(bot.post(path, {"to": CONTACT} | fields))
    own = bot.post(f"{account.path}/media", files={"file": ("own.pdf", b"%PDF")})
    sent = bot.post(path, {"to": CONTACT, "type": "document", "media": {"id": own["id"]}})
    assert sent["media"]["filename"] == "own.pdf"


def test_the_pages_leave_out_an_account_that_is_being_removed(gateway, browser):
    going, *_ = (gateway.account() for _ in range(3))
    going.receive("From the account that goes")
    row = update(accounts).filter_by(id=going.id)
    write_beside(gateway, lambda tx: tx.execute(row.values(deleted_at=tx.now)))
    for path in ("/", "/inbox", "/inbox?show=unread", "/inbox?q=goes", "/inbox/unread", "/ai"):
        assert "that goes" not in browser.get(path).raise_for_status().text


def test_a_long_list_of_numbers_is_read_as_each_would_be(gateway):
    account = gateway.account(default_country="BR")
    # Each of these digits is also a national number of Brazil.
    account.receive(sender="11987650001@s.whatsapp.net")
    account.receive(sender="11987650002@s.whatsapp.net", chat_id="120363000000000001@g.us")
    account.send(to="11987650003@s.whatsapp.net")
    account.receive(sender="551187650004@s.whatsapp.net")
    typed = [f"1198765{number:04}" for number in range(1, 300)]
    ids = [f"{'55' * (at > 1)}{each}@s.whatsapp.net" for at, each in enumerate(typed)]
    assert account.webhook(NOWHERE, chat_ids=typed)["chat_ids"] == ids
    ids[3] = "551187650004@s.whatsapp.net"
    assert account.send(mentions=typed)["mentions"] == ids
