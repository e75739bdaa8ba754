import os
import signal

import pytest

from tests.support.failing_rows import refusing
from tests.support.linked_accounts import link, process_of
from tests.support.metrics import Scrape
from tests.support.processes import running
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow


def test_stopped_children_are_replaced(new_gateway, whatsapp, receiver):
    gateway = new_gateway(**whatsapp.environment).start()
    linked, account = link(gateway, whatsapp), gateway.account()
    account.webhook(receiver.url, ["message.received"])
    stopped = {*gateway.children("workers"), *gateway.children("valkey"), process_of(linked)}
    assert len(stopped) >= 3
    for pid in stopped:
        os.kill(pid, signal.SIGSTOP)

    account.receive("While they are stopped")

    wait_for(lambda: not stopped & running().keys(), "them to be killed")
    receiver.wait_event("message.received")
    wait_for(lambda: gateway.request("GET", "/readyz").is_success)
    linked.wait_message(linked.send(to=whatsapp.phone().number), "sent")


def test_jobs_that_cannot_move_fail_readiness_until_they_do(new_gateway, new_receiver):
    gateway = new_gateway().start()
    account, stuck, well = gateway.account(), new_receiver(), new_receiver()
    webhook = account.webhook(stuck.url, ["message.received"])
    account.webhook(well.url, ["message.received"])

    def stalled():
        return gateway.request("GET", "/readyz").json()["stalled"]

    with refusing(gateway, "UPDATE", "deliveries", f"OLD.webhook_id = '{webhook['id']}'"):
        for _ in range(3):
            account.receive()
        well.wait(3)
        wait_for(lambda: stalled() == ["deliver"], "the stall", seconds=60)
        assert gateway.request("GET", "/readyz").status_code == 503
        assert Scrape(gateway).by("kind", "job_stalled") == {"deliver": 1}
        doctor = gateway.cli("doctor")
        assert doctor.returncode == 1
        assert "deliver has work and makes no progress" in doctor.stdout

    stuck.wait(3)
    wait_for(lambda: gateway.request("GET", "/readyz").is_success)
    gateway.log.write_text("")  # Its tracebacks are expected.
