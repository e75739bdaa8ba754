"""The version that accounts announce, with the real neonize against a WhatsApp that refuses."""

import hashlib
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from standardwebhooks import Webhook

from gateway.connectors.linked import installs
from gateway.connectors.linked.library_copy import library_of
from tests.support.fakewa import FakeWhatsApp
from tests.support.forms import submit
from tests.support.gateway import ADMIN
from tests.support.isolation import missing, require_isolation
from tests.support.linked_accounts import link, process_of
from tests.support.waiting import wait_for

LIBRARY = library_of(installs.in_use(Path("/nowhere")))
COMPILED = LIBRARY.version.revision
NEWER, NEWEST = COMPILED + 5_000_000, COMPILED + 9_000_000


@pytest.fixture
def whatsapp(tmp_path):
    """Its own, since the versions that it accepts change."""
    require_isolation()
    with FakeWhatsApp(tmp_path) as fake:
        yield fake


def move_on(whatsapp, revision):
    whatsapp.home_page.revision = revision
    whatsapp.accepted_revisions = range(revision, revision + 1)


def revisions(whatsapp):
    return [int(version.removeprefix("2.3000.")) for version in whatsapp.announced]


def account_page(account):
    with httpx.Client(base_url=account.api.url, trust_env=False) as browser:
        submit(browser, browser.get("/login"), **ADMIN)
        return browser.get(f"/accounts/{account.id}").text


@pytest.mark.slow
def test_pairing_and_connected_accounts_follow_the_current_version(new_gateway, whatsapp, receiver):
    installed = hashlib.sha256(LIBRARY.path.read_bytes()).digest()
    move_on(whatsapp, NEWER)
    gateway, contact = new_gateway(**whatsapp.environment).start(), whatsapp.phone()
    accounts = [link(gateway, whatsapp) for _ in range(3)]
    secret = accounts[0].webhook(receiver.url)["secret"]
    assert revisions(whatsapp)[-1] == NEWER
    assert whatsapp.home_page.visits == 3

    move_on(whatsapp, NEWEST)
    for account in accounts:
        account.phone.device.drop()
    contact.send(accounts[0].phone, "During the refusal")
    receiver.wait_event("message.received", body="During the refusal")
    wait_for(lambda: all(each.phone.device.logins == 2 for each in accounts), "all to be back")
    assert whatsapp.home_page.visits == 4
    assert not receiver.events("connection.error")
    for request in receiver.wait():
        Webhook(secret).verify(request.body, dict(request.headers))
    page = account_page(accounts[0])
    assert f"2.3000.{NEWEST}" in page
    assert "Looked up at WhatsApp on 20" in page
    assert f"announce 2.3000.{NEWEST} (looked up at WhatsApp" in gateway.cli("doctor").stdout

    gateway.kill()
    whatsapp.announced.clear()
    gateway.start()
    wait_for(lambda: all(each.phone.device.logins == 3 for each in accounts), "the restart")
    assert (revisions(whatsapp), whatsapp.home_page.visits) == ([NEWEST] * 3, 4)
    assert hashlib.sha256(LIBRARY.path.read_bytes()).digest() == installed


@pytest.mark.slow
def test_a_bad_look_up_does_not_keep_a_number_from_pairing(new_gateway, whatsapp):
    gateway, page = new_gateway(**whatsapp.environment).start(), whatsapp.home_page
    whatsapp.accepted_revisions = range(COMPILED, NEWEST)
    page.revision = NEWEST  # Plausible, but refused.
    link(gateway, whatsapp)
    assert revisions(whatsapp)[-1] == COMPILED

    page.hangs = True
    whatsapp.announced.clear()
    link(gateway, whatsapp)
    assert set(revisions(whatsapp)) == {COMPILED}

    # The look-up ends while codes are shown. A QR code is replaced, and a pair code stays valid.
    typing, owner = gateway.account("linked"), whatsapp.phone()
    code = gateway.post(f"{typing.path}/pair-code", {"phone": f"+{owner.number}"})["code"]
    waiting = gateway.account("linked")
    gateway.post(f"{waiting.path}/connect")
    first = gateway.get(f"{waiting.path}/qr")["qr"]
    page.revision, page.hangs = NEWER, False
    wait_for(lambda: gateway.get(f"{waiting.path}/qr")["qr"] != first, "another code")
    assert revisions(whatsapp)[-1] == NEWER
    owner.enter_code(code)
    typing.wait_status("connected")


def test_the_setting_takes_the_place_of_the_look_up(new_gateway, whatsapp):
    move_on(whatsapp, NEWER)
    whatsapp.home_page.revision = NEWEST
    gateway = new_gateway(**whatsapp.environment, GATEWAY_WHATSAPP_VERSION=f"2.3000.{NEWER}")
    account = link(gateway.start(), whatsapp)
    assert "Set by GATEWAY_WHATSAPP_VERSION" in account_page(account)

    move_on(whatsapp, NEWEST)
    account.phone.device.drop()
    assert "Remove the setting or raise it" in account.wait_status("error")["last_error"]
    assert (set(revisions(whatsapp)), whatsapp.home_page.visits) == ({NEWER}, 0)


@pytest.mark.slow
def test_a_refusal_of_every_version_is_shown_and_tried_again(new_gateway, whatsapp, receiver):
    gateway = new_gateway(**whatsapp.environment).start()
    account = link(gateway, whatsapp)
    account.webhook(receiver.url)
    whatsapp.home_page.revision, whatsapp.accepted_revisions = NEWER, ()
    account.phone.device.drop()
    error = receiver.wait_event("connection.error", reason="client_outdated")["data"]["message"]
    assert f"also refuses the current version, 2.3000.{NEWER}. Upgrade the gateway" in error
    assert gateway.children(account.id) == []

    # The account is still wanted, so a restart tries again, as the next retry would.
    move_on(whatsapp, NEWER)
    gateway.kill()
    gateway.start()
    account.wait_status("connected")


@pytest.mark.slow
def test_it_works_with_a_read_only_installation_and_no_code_in_the_temporary_folder(
    new_gateway, whatsapp, tmp_path
):
    mounts = (
        'mount --bind "$1" "$1" && mount -o remount,bind,ro "$1" && '
        'mount -t tmpfs -o noexec tmpfs "$TMPDIR" && shift && exec "$@"'
    )
    if subprocess.run(["unshare", "--mount", "true"], check=False).returncode:
        missing("a mount namespace")
    move_on(whatsapp, NEWER)
    (temporary := tmp_path / "tmp").mkdir()
    gateway = new_gateway(**whatsapp.environment, TMPDIR=str(temporary))
    gateway.command[:0] = ["unshare", "--mount", "sh", "-c", mounts, "sh", sys.prefix]
    account = link(gateway.start(), whatsapp)
    assert str(gateway.data / "neonize") in Path(f"/proc/{process_of(account)}/maps").read_text()
