import pytest

from gateway.connectors.linked.installs import updates_folder
from tests.support.linked_accounts import stand_in_client
from tests.support.mailbox import Mailbox
from tests.support.processes import free_port


@pytest.fixture
def mailbox():
    with Mailbox().serving(port := free_port()) as box:
        box.url = f"smtp://127.0.0.1:{port}"
        yield box


def test_one_email_for_each_outage_and_none_for_what_was_asked(new_gateway, mailbox):
    gateway = new_gateway(GATEWAY_ALERT_AFTER="2s", GATEWAY_SMTP_URL=mailbox.url).start()
    names = ("Lost", "Resting", "Blinking", "Last")
    lost, resting, blinking, last = (gateway.account(name=name) for name in names)
    # Never old, whatever today's date: an old client has an email of its own.
    stand_in_client(updates_folder(gateway.data) / "1")
    gateway.account("linked", name="Never paired")

    def change(account, status, **fields):
        gateway.post(f"{account.path}/sandbox/connection", {"status": status, **fields})

    def subjects(count):
        return [email["Subject"] for email in mailbox.wait(count)]

    change(resting, "error")
    gateway.post(f"{resting.path}/disconnect")
    change(blinking, "disconnected")
    change(blinking, "connected")
    change(lost, "disconnected")
    change(lost, "error", message="The phone is gone.")
    assert subjects(1) == ["Account Lost is down"]
    assert "The phone is gone." in mailbox.messages[0].get_content()

    change(lost, "disconnected")
    gateway.stop()
    gateway.start()
    change(last, "disconnected", revoked=True)
    assert subjects(2)[1:] == ["Account Last is down"]

    change(lost, "connected")
    change(lost, "error")
    assert subjects(3)[2:] == ["Account Lost is down"]
