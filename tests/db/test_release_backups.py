"""A backup that an earlier release made, and the data folder in it, open whole."""

import shutil

import pytest

from gateway.connectors.linked.store import is_paired
from tests.db.make_release_fixture import RELEASES, SETTINGS
from tests.support.gateway import Account
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("way", ["upgrade", "restore"])
@pytest.mark.parametrize("backup", sorted(RELEASES.glob("backup-*")), ids=lambda path: path.name)
def test_credentials_spool_media_and_queue_are_all_there(backup, way, new_gateway):
    if way == "upgrade":
        gateway = new_gateway(**SETTINGS, GATEWAY_DATABASE_URL=None)
        shutil.unpack_archive(backup, gateway.data)
    else:
        gateway = new_gateway(**SETTINGS)
        assert "queued in the backup: 1" in gateway.cli("restore", backup).stdout
    listed = gateway.start().get("/v1/accounts")["data"]
    found = {each["provider"]: Account(gateway, each["id"]) for each in listed}
    linked, sandbox = found["linked"], found["sandbox"]

    assert (gateway.data / "installation.id").read_text().startswith("comp_")
    assert is_paired(gateway.data / "accounts" / linked.id)
    bodies = {"Stored", "Only in the spool"}
    wait_for(lambda: {message["body"] for message in linked.messages()} == bodies, "the spool")
    queued, file = sandbox.messages()
    link = file["media"]["url"].removeprefix(SETTINGS["PUBLIC_API_URL"])
    assert gateway.http.get(link).text == "Rye"

    gateway.post(f"{sandbox.path}/connect")
    sandbox.wait_message(sandbox.send("After it, in the same chat"), "read")
    sandbox.wait_message(queued, "read" if way == "upgrade" else "unknown")
    told = gateway.get("/v1/events", events="message.unknown")["data"]
    assert [event["data"]["error"]["code"] for event in told] == ["restored"] * (way == "restore")
