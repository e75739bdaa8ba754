import io
import json
import random

import pytest
from PIL import Image

from gateway.base import clock
from tests.support.gateway import CONTACT, Api

HOSTILE = "[bold]\x1b]0;title\x07\x9b2J\u202e\nOlá 👋"


def test_an_account_is_named_by_id_or_name_or_left_out(cli):
    assert "accounts new" in cli("send", CONTACT, "Hi", exits=1).stderr
    first = cli.json("accounts", "new", "acc_Sales", "--provider", "sandbox")
    assert cli.json("send", "+1 (555) 010-0001", "Hi")["to"] == CONTACT

    cli("accounts", "new", "Phone")
    assert first["id"] in cli("send", CONTACT, "Hi", exits=1).stderr
    assert "acc_Sales" in cli("send", CONTACT, "Hi", "-a", "nobody", exits=1).stderr
    cli("send", CONTACT, "By name", "-a", "acc_sales")
    cli("sandbox", "write", "To the only sandbox")

    cli("accounts", "new", "acc_Sales", "--provider", "sandbox")
    assert "by id" in cli("messages", "-a", "acc_Sales", exits=1).stderr
    bodies = [message["body"] for message in cli.json("messages", "-a", first["id"])]
    assert bodies == ["To the only sandbox", "By name", "Hi"]


def test_a_token_for_one_account_needs_no_lookup(cli, gateway, account):
    gateway.account(name="Other")
    token = cli("tokens", "new", "one", "-s", "messages:send", "-a", account.id).stdout.strip()
    cli("send", CONTACT, "Hi", GATEWAY_TOKEN=token)
    refused = cli("send", CONTACT, "Never", "--wait", GATEWAY_TOKEN=token, exits=4)
    assert "Nothing was sent" in refused.stderr
    assert [message["body"] for message in account.messages()] == ["Hi"]

    assert account.id in cli("tokens", "list").stdout
    cli("tokens", "revoke", "one")
    assert "revoked" in cli("send", CONTACT, "Hi", GATEWAY_TOKEN=token, exits=4).stderr


def test_others_text_never_steers_the_terminal(cli, account):
    cli("sandbox", "write", "-", stdin=HOSTILE + "\n")
    _, row = cli("messages").stdout.splitlines()
    assert row.endswith(r"[bold]\x1b]0;title\x07\x9b2J\u202e\nOlá 👋")
    as_json = cli("messages", "--json").stdout
    assert as_json.rstrip("\n").isprintable()
    assert json.loads(as_json)[0]["body"] == HOSTILE
    assert r"\x1b]0" in cli("messages", "-a", HOSTILE, exits=1).stderr


def test_columns_line_up_with_wide_characters(cli, gateway):
    for name in ("販売", "abcd"):
        gateway.account(name=name)
    lines = cli("accounts", "list").stdout.replace("販売", "wide").splitlines()
    assert lines[0].index("PROVIDER") == lines[1].index("sandbox") == lines[2].index("sandbox")


def test_messages_are_searched_and_paged(cli, account):
    for number in range(203):
        account.receive(f"parcel {number}" if number else "refund")
    assert len({each["message_id"] for each in cli.json("messages", "-n", 202)}) == 202
    assert [each["body"] for each in cli.json("messages", "--search", "refund")] == ["refund"]


def picture():
    content = io.BytesIO()
    Image.new("RGB", (8, 8)).save(content, "PNG")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("photo.PNG", picture(), "image"),
        ('fatura "março".pdf', random.Random(1).randbytes(2_000_003), "document"),
    ],
    ids=["picture", "large document"],
)
def test_a_file_is_sent_whole_and_once(cli, gateway, account, tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content)
    for _ in range(2):
        cli("send", CONTACT, "Here", "--file", name, "--idempotency-key", "k", "--wait")
    (message,) = account.messages()
    assert (message["type"], message["body"]) == (kind, "Here")
    assert Api(gateway.url).request("GET", message["media"]["url"]).content == content


def test_waiting_reports_a_send_that_failed(cli, linked):
    assert "not on WhatsApp" in cli("send", "15559990000", "Hi", "--wait", exits=1).stderr


def test_errors_name_each_field(cli, account):
    lines = cli("accounts", "new", "Shop", "-p", "cloud", exits=1).stderr.splitlines()
    assert "  config.app_secret: This field is required." in lines
    refused = cli("send", "12", "Hi", "--json", exits=1)
    assert refused.stdout == ""
    assert json.loads(refused.stderr)["error"]["details"][0]["field"] == "to"


@pytest.mark.parametrize(
    "rest", [[], ["\udcff"], ["Hi", "--type", "image"], ["Hi", "--idempotency-key", "a\nb"]]
)
def test_a_bad_command_line_sends_nothing(cli, account, rest):
    cli("send", CONTACT, *rest, exits=2)
    assert account.messages() == []


def test_a_send_for_later_is_listed_by_its_status(cli, account):
    account.receive()
    tomorrow = clock.iso(clock.now() + clock.DAY)
    sent = cli("send", "15550100001", "Later", "--send-at", tomorrow, "-a", account.id)
    assert "scheduled" in sent.stdout
    (listed,) = cli.json("messages", "--status", "scheduled", "-a", account.id)
    assert listed["send_at"] == tomorrow
