"""The client's age, and moving to another neonize from a local wheel."""

import asyncio
import os
import re
import time
import tomllib
import zipfile
from pathlib import Path
from unittest import mock

import httpx
import pytest
from click.testing import CliRunner

from gateway.base import clock
from gateway.cli.neonize import neonize
from gateway.connectors.linked.installs import Install, in_use, updates_folder
from gateway.ops.doctor.checks import examine
from gateway.ops.neonize import update
from gateway.ops.neonize.age import age_warning
from tests.support.clocks import DAY, WallClock
from tests.support.forms import submit
from tests.support.gateway import ADMIN, ROOT
from tests.support.linked_accounts import link, process_of, stand_in_client
from tests.support.mailbox import Mailbox
from tests.support.processes import free_port, kill
from tests.support.waiting import wait_for

OWN = in_use(Path("/nowhere"))


def wheel(folder, version, change=(b"Decrypting message", b"Unscramble message")):
    """The installed neonize under another version, built today, with one change to its binary."""
    stamp = time.strftime("%Y%m%d%H%M%S", time.gmtime()).encode()
    path, info = folder / f"neonize-{version}-py3-none-any.whl", f"neonize-{version}.dist-info"
    with zipfile.ZipFile(path, "w") as archive:
        for file in (OWN.folder / "neonize").rglob("*"):
            if file.suffix in (".py", ".so"):
                data = file.read_bytes().replace(*change)
                data = re.sub(rb"(whatsmeow\tv0.0.0-)\d{14}", rb"\g<1>" + stamp, data)
                archive.writestr(str(file.relative_to(OWN.folder)), data)
        archive.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: neonize\nVersion: {version}\n"
        )
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/RECORD", "")
    return str(path)


@pytest.mark.parametrize(
    ("days", "is_fixed", "stage"),
    [(99, False, None), (119, False, 100), (400, False, 120), (59, True, None), (79, True, 75)],
)
def test_the_warning_goes_by_age(days, is_fixed, stage):
    install = Install(Path(), "1", 1, False)
    found = age_warning(install, 1 + days * clock.DAY, has_fixed_version=is_fixed)
    assert (found and found.occasion) == (stage and f"1:{stage}")


@pytest.mark.parametrize(
    ("stamp", "is_used"), [(b"20990101000000", True), (b"20200101000000", False)]
)
def test_an_update_gives_way_to_a_newer_client_of_the_gateways_own(tmp_path, stamp, is_used):
    stand_in_client(updates_folder(tmp_path) / "1", stamp)
    assert in_use(tmp_path).is_update == is_used


def run(data, *arguments):
    """`wa-gateway neonize`, in this process."""
    env = {"GATEWAY_DATA_DIR": str(data), "GATEWAY_ENV_FILE": os.devnull, "PYTHONPATH": str(ROOT)}
    # pip reads PIP_NO_COMPILE as the value of "compile".
    env |= {"PIP_NO_INDEX": "1", "PIP_NO_COMPILE": "0"}
    done = CliRunner().invoke(neonize, arguments, env=env, catch_exceptions=False)
    return done.exit_code, done.output


async def doctors_warnings(gateway):
    """In this process, which saves seconds."""
    with mock.patch.dict(os.environ, gateway.options(GATEWAY_ENV_FILE=os.devnull)["env"]):
        return " ".join([each.message async for each in examine(None) if each.level == "warning"])


def test_an_update_that_fails_the_check_changes_nothing(tmp_path, monkeypatch):
    def install(requirement, folder):
        stand_in_client(folder)
        (folder / "neonize" / "__init__.py").write_text("raise ImportError('no such thing')")

    monkeypatch.setattr(update, "_pip_install", install)
    code, said = run(tmp_path, "update", "9.0")
    assert code == 1
    assert "no such thing" in said
    assert list(updates_folder(tmp_path).iterdir()) == []


def test_every_install_brings_the_pip_that_an_update_runs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "pip" in project["dependencies"]
    assert re.search("^pip==", (ROOT / "requirements.txt").read_text(), re.M)


def test_an_update_with_other_stanza_handlers_is_installed_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_USER", "1")  # As some people's pip.conf says.
    change = (b"handleUnencryptedMessage", b"handleStatusOrNewsletter")
    code, said = run(tmp_path / "data", "update", wheel(tmp_path, "9.2", change))
    assert code == 0, said
    assert "(handleStatusOrNewsletter is new; handleUnencryptedMessage is gone)" in said
    assert in_use(tmp_path / "data").version == "9.2"


@pytest.mark.slow
def test_an_old_client_without_the_gate_runs_is_warned_of_and_undone(
    new_gateway, whatsapp, tmp_path, monkeypatch
):
    wall = WallClock(tmp_path)
    wall.step(101.5 * DAY)
    with Mailbox().serving(port := free_port()) as mailbox:
        smtp = f"smtp://127.0.0.1:{port}"
        gateway = new_gateway(**wall.environment(whatsapp.environment), GATEWAY_SMTP_URL=smtp)
        gateway.start()
        code, said = run(gateway.data, "update", wheel(tmp_path, "9.1"))
        assert code == 0, said
        assert "checked neonize 9.1, with a client of" in said
        assert "a crash can lose" in said

        account, contact = link(gateway, whatsapp), whatsapp.phone()
        kill(*gateway.children("workers"))  # A new worker looks at the age at once.
        assert (
            str(gateway.data / "neonize") in Path(f"/proc/{process_of(account)}/maps").read_text()
        )
        contact.send(account.phone, "Hello")
        wait_for(account.messages, "the message")
        summary = "The WhatsApp client of linked accounts is 101 days old"
        assert [email["Subject"] for email in mailbox.wait(1)] == [summary]

    monkeypatch.setattr(time, "time_ns", lambda: int(wall.time() * 1e9))
    warnings = asyncio.run(doctors_warnings(gateway))
    assert summary in warnings
    assert 'lacks the text "Decrypting message from"' in warnings
    with httpx.Client(base_url=gateway.url, trust_env=False) as browser:
        assert summary in submit(browser, browser.get("/login"), **ADMIN).text

    assert run(gateway.data, "undo") == (0, f"Back to {OWN}. Restart the gateway.\n")
    assert in_use(gateway.data) == OWN
