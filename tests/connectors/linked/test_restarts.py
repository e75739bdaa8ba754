import os
import signal
from pathlib import Path

import pytest

from tests.support.isolation import require_tool
from tests.support.linked_accounts import link, process_of
from tests.support.processes import kill, running
from tests.support.waiting import wait_for


@pytest.fixture
def server(new_gateway, whatsapp):
    return new_gateway(**whatsapp.environment).start()


def bodies(account):
    return [message["body"] for message in reversed(account.messages())]


@pytest.mark.slow
def test_paired_accounts_come_back_and_a_repeat_stays_one_event(
    server, whatsapp, contact, receiver
):
    account, resting = link(server, whatsapp), link(server, whatsapp)
    server.post(f"{resting.path}/disconnect")
    account.webhook(receiver.url, ["message.received", "connection.qr"])
    ways = {
        "the account's process": lambda: kill(process_of(account)),
        "a restart": lambda: (server.stop(), server.start()),
        "every process": lambda: (server.kill(), server.start()),
    }
    contact.send(account.phone, "Once", id="SAME")
    for name, interrupt in ways.items():
        contact.send(account.phone, "Once", id="SAME")
        wait_for(lambda: not account.phone.device.unacknowledged, "the acknowledgements")
        interrupt()
        contact.send(account.phone, "Once", id="SAME")
        contact.send(account.phone, name)
        receiver.wait_event("message.received", body=name)
        account.wait_message(account.send(name, to=contact.number), "sent")
        assert contact.receive().text == name
    # A delivery may be repeated after a kill; an event may not.
    events = {event["id"]: event["data"].get("body") for event in receiver.events()}
    assert sorted(events.values()) == sorted(["Once", *ways])
    assert (resting.read()["status"], resting.phone.device.logins) == ("disconnected", 1)


def test_what_was_acknowledged_outlives_serve_and_no_process_does(server, whatsapp, contact):
    account = link(server, whatsapp)
    process, spool = process_of(account), server.data / "accounts" / account.id / "spool"
    os.kill(server.process.pid, signal.SIGSTOP)
    for number in range(20):
        contact.send(account.phone, str(number))
    wait_for(lambda: not account.phone.device.unacknowledged, "the acknowledgements")
    kill(server.process.pid)
    server.process.wait()
    wait_for(lambda: process not in running(), "the account's process to end")

    account.phone.device.login_failure = {"reason": 405}
    server.start()
    account.wait_status("error")
    assert bodies(account) == [str(number) for number in range(20)]
    assert list(spool.iterdir()) == []


@pytest.mark.slow
def test_a_disconnect_in_the_middle_of_a_burst_loses_nothing(linked, contact):
    device, sent = linked.phone.device, [str(number) for number in range(50)]
    with device.holding_back():
        for body in sent:
            contact.send(linked.phone, body)
    linked.api.post(f"{linked.path}/disconnect")
    wait_for(lambda: not linked.api.children(linked.id), "the process to end")
    acknowledged = len(sent) - len(device.unacknowledged)
    wait_for(lambda: len(bodies(linked)) >= acknowledged, "what was acknowledged")
    linked.api.post(f"{linked.path}/connect")
    wait_for(lambda: bodies(linked) == sent, "the rest")


@pytest.mark.slow
def test_on_a_full_disk_messages_wait_at_whatsapp(new_gateway, whatsapp, contact):
    server = new_gateway(**whatsapp.environment)
    accounts = server.data / "accounts"
    accounts.mkdir(parents=True)
    small_disk = 'mount -t tmpfs -o size=16m none data/accounts && exec "$@"'
    server.command = [require_tool("unshare"), "-rm", "sh", "-c", small_disk, "-", *server.command]
    account = link(server.start(), whatsapp)
    filler = Path(f"/proc/{server.process.pid}/root{accounts}/filler")
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(16 << 20))

    waiting = contact.send(account.phone, "No room")
    account.wait_status("disconnected")
    assert waiting in account.phone.device.unacknowledged
    filler.unlink()
    wait_for(lambda: bodies(account) == ["No room"], "the message")
