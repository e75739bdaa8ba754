from datetime import UTC, datetime, timedelta

import pytest

from tests.support.gateway import CONTACT
from tests.support.meta_accounts import MetaAccount

pytestmark = pytest.mark.slow


def test_send_later_goes_by_the_browsers_zone_and_warns_of_the_window(gateway, graph, new_tab):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    chat_id = cloud.receive()["chat_id"]
    tab = new_tab(gateway.url, timezone_id="America/Sao_Paulo").log_in()
    day = f"{datetime.now(UTC) + timedelta(days=3):%Y-%m-%d}"
    tab.open(f"/inbox/{cloud.id}?chat={chat_id}").unfold("Send later")
    tab.fill({"Reply": "Your table is tonight", "Send at": f"{day}T09:00"})
    tab.sees("window will have closed", "#send-later").press("Reply: send")
    tab.sees("09:00", ".scheduled").sees("window will have closed", ".scheduled")
    assert [each["send_at"] for each in cloud.messages(status="scheduled")] == [
        f"{day}T12:00:00.000Z"
    ]
    assert tab.faults() == []
    tab.press("Cancel sending").sees("deleted", "#messages")
    tab.fill({"Reply": "Now"}).press("Reply: send")
    assert [each["text"]["body"] for each in cloud.wait_sent()] == ["Now"]


def test_a_queued_message_says_when_it_should_leave(gateway, account, tab):
    gateway.patch(account.path, {"sends_per_minute": 1})
    for number in range(5):
        account.send(to=f"1555020000{number}")
    tab.open(f"/inbox/{account.id}?chat=15550200004")
    tab.sees("Should leave in", "#messages")


def test_a_new_account_has_keywords_and_the_inbox_lifts_and_sets_an_opt_out(gateway, tab):
    tab.open("/accounts/new?provider=sandbox").fill({"Name": "Padaria"}).press("Add the account")
    account_id = tab.sees("Account added").page.url.rpartition("/")[2]
    path = f"/v1/accounts/{account_id}"
    gateway.post(f"{path}/sandbox/messages", {"from": CONTACT, "body": "Parar!"})
    tab.follow("Opt-outs").sees("Wrote a keyword")
    tab.open(f"/inbox/{account_id}?chat={CONTACT}").sees("Opted out")
    tab.confirm("Lift the opt-out").sees("Opt-out lifted")
    assert gateway.get(f"{path}/opt-outs")["data"] == []
    tab.confirm("Opt out").sees("Opted out")
    assert tab.faults() == []
