import itertools
import os
import signal
import stat
from pathlib import Path

import pytest

from tests.support.fakewa import node
from tests.support.fakewa.stanzas import Refusal
from tests.support.gateway import NOWHERE, Gateway
from tests.support.linked_accounts import link, pair, process_of
from tests.support.processes import kill
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for


def connection_events(receiver):
    events = sorted(receiver.events(), key=lambda event: event["id"])
    return [event["event"] for event in events if event["event"].startswith("connection.")]


def folder_of(account):
    return account.api.data / "accounts" / account.id


@pytest.fixture(scope="module", autouse=True)
def unscanned(tmp_path_factory, whatsapp):
    """The shortest QR code lasts 20 s; this one runs out while the other tests run."""
    proxy, receiver = whatsapp.proxy(), Receiver()
    proxy.qr_codes = 1
    gateway = Gateway(tmp_path_factory.mktemp("unscanned"), **whatsapp.environment)
    try:
        account = gateway.start().account("linked", config={"proxy": proxy.url})
        account.webhook(receiver.url)
        gateway.post(f"{account.path}/connect")
        yield account, receiver
    finally:
        gateway.kill()
        receiver.close()


@pytest.mark.slow
def test_pairing_by_code(gateway, whatsapp, contact):
    account, owner = gateway.account("linked"), whatsapp.phone()
    code = gateway.post(f"{account.path}/pair-code", {"phone": f"+{owner.number}"})["code"]
    assert whatsapp.pairing.browser_shown_to(owner) == "Chrome (Linux)"
    owner.enter_code(code)
    assert account.wait_status("connected")["phone_number"] == owner.number
    account.send("Paired", to=contact.number)
    assert contact.receive().text == "Paired"


def test_a_pair_code_that_fails_says_what_to_do(gateway, whatsapp):
    account, number = gateway.account("linked"), whatsapp.phone().number
    for fault, status, words in [
        (Refusal(400, "bad-request"), 409, "Check that the number"),
        (Refusal(403, "forbidden"), 409, "Check that the number"),
        (Refusal(404, "item-not-found"), 409, "Check that the number"),
        (Refusal(429, "rate-overlimit"), 503, "no more pair codes"),
        (Refusal(500, "internal-server-error"), 503, "gave no pair code"),
        (ConnectionError(), 503, "pair code. Try again"),
    ]:
        whatsapp.pairing.code_faults[number] = fault
        error = gateway.refused(
            status, "POST", f"{account.path}/pair-code", {"phone": f"+{number}"}
        )
        assert words in error["message"]
        assert "query" not in error["message"]
    gateway.delete(account.path)


@pytest.mark.slow
def test_a_server_that_closes_before_the_first_qr_is_one_error(gateway, whatsapp, receiver):
    proxy = whatsapp.proxy()
    proxy.closes_before_qr = True
    account = gateway.account("linked", config={"proxy": proxy.url})
    account.webhook(receiver.url)
    gateway.post(f"{account.path}/connect")
    receiver.wait_event("connection.error", reason="pairing_failed")
    assert "proxy" in account.read()["last_error"]
    waits = [later - earlier for earlier, later in itertools.pairwise(proxy.dialled_at[-4:])]
    assert all(wait > least for wait, least in zip(waits, (0.5, 1, 2), strict=True))
    assert connection_events(receiver) == ["connection.error"]
    assert gateway.children(account.id) == []


@pytest.mark.parametrize(
    ("failure", "reason", "advice", "revoked"),
    [
        ({"reason": 402, "code": 101, "expire": 3600}, "temporarily_banned", "until 20", False),
        ({"reason": 402, "code": 999}, "temporarily_banned", "send less", False),
        ({"reason": 403}, "phone_gone", "scan a new QR code", True),
        ({"reason": 406}, "banned", "ask for a review", True),
        ({"reason": 409}, "refused", "bad_user_agent", False),
    ],
)
@pytest.mark.slow
def test_a_refused_login_says_what_to_do_and_is_not_repeated(
    linked, bot, failure, reason, advice, revoked
):
    linked.phone.device.login_failure = failure
    linked.phone.device.drop()
    error = bot.wait_event("connection.error", reason=reason)["data"]
    assert error.get("revoked", False) == revoked
    assert advice in linked.read()["last_error"]
    assert linked.api.children(linked.id) == []
    assert (folder_of(linked) / "store.db").exists() != revoked


@pytest.mark.slow
def test_an_outdated_client_is_named_before_pairing_too(gateway, whatsapp):
    proxy = whatsapp.proxy()
    proxy.pairing_failure = {"reason": 405}
    account = gateway.account("linked", config={"proxy": proxy.url})
    gateway.post(f"{account.path}/connect")
    assert "Upgrade the gateway" in gateway.refused(409, "GET", f"{account.path}/qr")["message"]


@pytest.mark.slow
def test_a_pairing_that_cannot_dial_says_what_to_do(gateway):
    account = gateway.account("linked", config={"proxy": NOWHERE})
    gateway.post(f"{account.path}/connect")
    assert account.wait_status("error")["last_error"] == (
        "Pairing did not work. The proxy cannot be reached. Check its address. "
        "To try again, connect the account."
    )


@pytest.mark.slow
def test_an_account_that_was_replaced_waits_and_needs_no_new_scan(linked, bot):
    linked.phone.device.push(node("stream:error", {}, [node("conflict", {"type": "replaced"})]))
    bot.wait_event("connection.error", reason="replaced")
    linked.api.post(f"{linked.path}/connect")
    assert "set_up" not in bot.wait_event("connection.connected")["data"]


def test_after_a_logout_on_the_phone_it_pairs_anew(linked, contact, bot):
    contact.send(linked.phone, "Last words")
    linked.phone.device.unlink()
    bot.wait_event("connection.disconnected", reason="logged_out", revoked=True)
    bot.wait_event("message.received", body="Last words")
    pair(linked)
    contact.send(linked.phone, "Back")
    bot.wait_event("message.received", body="Back")


@pytest.mark.parametrize("disconnected", [False, True])
def test_logout_unlinks_the_device_and_forgets_it(linked, disconnected):
    if disconnected:
        linked.api.post(f"{linked.path}/disconnect")
        wait_for(lambda: not linked.api.children(linked.id), "the process to end")
    assert linked.api.post(f"{linked.path}/logout")["status"] == "disconnected"
    assert linked.phone.device.unlinked
    assert list(folder_of(linked).glob("*.db*")) == []
    pair(linked)


def test_deleting_an_account_leaves_nothing(linked):
    linked.api.delete(linked.path)
    assert linked.phone.device.unlinked
    assert not folder_of(linked).exists()
    assert linked.api.children(linked.id) == []


@pytest.mark.slow
def test_a_damaged_store_is_named_and_logout_clears_it(linked):
    linked.api.post(f"{linked.path}/disconnect")
    wait_for(lambda: not linked.api.children(linked.id), "the process to end")
    for path in folder_of(linked).glob("store.db*"):
        path.write_bytes(b"not a database" * 100)
    linked.api.post(f"{linked.path}/connect")
    assert "Restore a backup" in linked.wait_status("error")["last_error"]
    linked.api.post(f"{linked.path}/logout")
    pair(linked)


@pytest.mark.slow
def test_a_long_outage_is_three_events_and_loses_nothing(gateway, whatsapp, contact, receiver):
    proxy = whatsapp.proxy()
    account = link(gateway, whatsapp, config={"proxy": proxy.url})
    webhook = account.webhook(receiver.url)
    proxy.go_offline()
    receiver.wait_event("connection.disconnected", reason="connection_lost")
    contact.send(account.phone, "While you were away")
    waiting = account.send("Queued", to=contact.number)
    # From here on it is the gateway that dials again, as it is after any long outage.
    kill(process_of(account))
    receiver.wait_event("connection.error", reason="unreachable")

    proxy.offline = False
    receiver.wait_event("message.received", body="While you were away")
    account.wait_message(waiting, "sent")
    receiver.wait_event("connection.connected")
    assert connection_events(receiver) == [
        "connection.disconnected",
        "connection.error",
        "connection.connected",
    ]
    after = gateway.get(f"/v1/webhooks/{webhook['id']}")
    assert (after["is_active"], after["secret_prefix"]) == (True, webhook["secret_prefix"])
    assert account.read()["sends_per_minute"] == 60_000


@pytest.mark.slow
def test_an_odd_receipt_stops_nothing_and_a_crash_restarts_that_account_alone(
    linked, gateway, whatsapp, contact, bot, new_receiver
):
    other, others_bot = link(gateway, whatsapp), new_receiver()
    other.webhook(others_bot.url)
    others_process, device = process_of(other), linked.phone.device

    with device.holding_back():
        for number in range(60):
            contact.send(linked.phone, str(number))
            if number == 30:
                contact.send_receipt(linked.phone, "ANY", "server-error")
    wait_for(lambda: len(bot.events("message.received")) == 60, "every message around the receipt")
    assert device.logins == 1

    os.kill(process_of(linked), signal.SIGABRT)  # how a Go panic ends
    contact.send(other.phone, "Unaware")
    wait_for(lambda: device.logins == 2, "the restart")
    others_bot.wait_event("message.received", body="Unaware")
    assert (process_of(other), connection_events(others_bot)) == (others_process, [])


def test_secrets_stay_out_of_sight(gateway, whatsapp, contact):
    proxy = whatsapp.proxy()
    account = link(gateway, whatsapp, config={"proxy": proxy.url.replace("//", "//me:s3%23cret@")})
    assert proxy.last_credentials == b"me:s3#cret"
    assert account.read()["config"] == {"proxy": proxy.url.replace("//", "//***@")}
    contact.send(account.phone, "For your eyes only")
    wait_for(account.messages, "the message")

    process = Path(f"/proc/{process_of(account)}")
    started_with = (process / "cmdline").read_text() + (process / "environ").read_text()
    assert "\0GATEWAY_" not in started_with
    assert "s3%23cret" not in started_with
    log = gateway.log.read_text()
    assert "s3%23cret" not in log
    assert "your eyes" not in log
    files = [path for path in folder_of(account).iterdir() if path.is_file()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}


@pytest.mark.parametrize(
    "proxy", ["proxy:8080", "ftp://proxy", "http://me:s3cret word@proxy", "http://***@proxy:8080"]
)
def test_a_bad_proxy_is_refused_without_quoting_it(gateway, proxy):
    error = gateway.refused(400, "POST", "/v1/accounts", {"name": "A", "config": {"proxy": proxy}})
    assert error["details"][0]["field"] == "config.proxy"
    assert "s3cret" not in error["message"]


@pytest.mark.slow
def test_a_code_that_nobody_scans_is_one_error_and_pairing_can_start_again(unscanned, whatsapp):
    account, receiver = unscanned
    receiver.wait_event("connection.error", reason="qr_expired")
    assert connection_events(receiver) == ["connection.qr", "connection.error"]
    assert account.api.children(account.id) == []
    account.phone = whatsapp.phone()
    pair(account)
