"""The client's age, and moving to another neonize from a local wheel."""

import re
import zipfile
from pathlib import Path

import httpx
import pytest

from gateway.base import clock
from gateway.connectors.linked.installs import Install, in_use, updates_folder
from gateway.ops.neonize.age import age_warning
from tests.ops.test_doctor import examine
from tests.support.clocks import DAY, WallClock
from tests.support.forms import submit
from tests.support.gateway import ADMIN
from tests.support.linked_accounts import link, process_of
from tests.support.mailbox import Mailbox
from tests.support.processes import free_port
from tests.support.waiting import wait_for

OWN = in_use(Path("/nowhere"))


def wheel(folder, version, stamp, **replaced):
    """The installed neonize under another version and date. Its binary lacks one log line."""
    path, info = folder / f"neonize-{version}-py3-none-any.whl", f"neonize-{version}.dist-info"
    with zipfile.ZipFile(path, "w") as archive:
        for file in (OWN.folder / "neonize").rglob("*"):
            if file.suffix in (".py", ".so"):
                data = replaced.get(file.stem) or file.read_bytes()
                data = re.sub(rb"(whatsmeow\tv0.0.0-)\d{14}", rb"\g<1>" + stamp, data)
                data = data.replace(b"Decrypting message from", b"Unscramble message from")
                archive.writestr(str(file.relative_to(OWN.folder)), data)
        archive.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: neonize\nVersion: {version}\n"
        )
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/RECORD", "")
    return str(path)


def stand_in(data, stamp):
    """An update that has nothing but a date."""
    package = updates_folder(data) / "1" / "neonize"
    package.mkdir(parents=True)
    (package / "neonize-linux-amd64.so").write_bytes(b"go.mau.fi/whatsmeow\tv0.0.0-%b-0" % stamp)


@pytest.mark.parametrize(("days", "stage"), [(99, None), (100, 100), (119, 100), (400, 120)])
def test_the_warning_goes_by_age(days, stage):
    found = age_warning(Install(Path(), "1", 1, False), 1 + days * clock.DAY)
    assert (found and found.stage) == (stage and f"1:{stage}")


@pytest.mark.parametrize(
    ("stamp", "is_used"), [(b"20990101000000", True), (b"20200101000000", False)]
)
def test_an_update_gives_way_to_a_newer_client_of_the_gateways_own(tmp_path, stamp, is_used):
    stand_in(tmp_path, stamp)
    assert in_use(tmp_path).is_update == is_used


def test_an_old_client_is_named_in_doctor_the_overview_and_one_email(new_gateway, tmp_path):
    wall = WallClock(tmp_path)
    wall.step(OWN.built_at / 1000 + 101.5 * DAY - wall.time())
    with Mailbox().serving(port := free_port()) as mailbox:
        smtp = f"smtp://127.0.0.1:{port}"
        gateway = new_gateway(**wall.environment(), GATEWAY_SMTP_URL=smtp).start()
        gateway.account("linked")
        gateway.stop()
        gateway.start()
        summary = "The WhatsApp client of linked accounts is 101 days old"
        assert [email["Subject"] for email in mailbox.wait(1)] == [summary]
    assert summary in examine(gateway)["warning"]["Linked devices"]
    with httpx.Client(base_url=gateway.url, trust_env=False) as browser:
        assert summary in submit(browser, browser.get("/login"), **ADMIN).text


def test_an_update_is_checked_used_and_undone(new_gateway, whatsapp, tmp_path):
    gateway = new_gateway(**whatsapp.environment).start()
    account, contact = link(gateway, whatsapp), whatsapp.phone()

    def neonize(*arguments):
        done = gateway.cli("neonize", *arguments, PIP_NO_INDEX="1", PIP_NO_COMPILE="0")
        return done.returncode, done.stdout + done.stderr

    def library_after_a_restart():
        gateway.post(f"{account.path}/disconnect")
        wait_for(lambda: not gateway.children(account.id), "the process to end")
        gateway.post(f"{account.path}/connect")
        sent = contact.send(account.phone, "Hello")
        wait_for(lambda: sent in [each["wa_message_id"] for each in account.messages()])
        return Path(f"/proc/{process_of(account)}/maps").read_text()

    broken = wheel(tmp_path, "9.0", b"20990101000000", exc=b"raise ImportError('no such thing')")
    code, said = neonize("update", broken)
    assert code == 1
    assert "no such thing" in said
    assert list(updates_folder(gateway.data).iterdir()) == []

    code, said = neonize("update", wheel(tmp_path, "9.1", b"20990101000000"))
    assert code == 0, said
    assert "neonize 9.1, with a client of 2099-01-01" in said
    assert "a crash can lose" in said
    assert str(updates_folder(gateway.data)) in library_after_a_restart()

    assert neonize("undo") == (0, f"Back to {OWN}. Restart the gateway.\n")
    assert in_use(gateway.data) == OWN
