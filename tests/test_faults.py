import os
from contextlib import suppress
from pathlib import Path

import pytest

from tests.bench.faults import FAULTS, Run
from tests.support.isolation import require_isolation, require_tool
from tests.support.waiting import wait_for


@pytest.mark.timeout(300)
def test_nothing_accepted_is_lost_and_nothing_is_sent_twice(new_gateway, graph, whatsapp, receiver):
    gateway = new_gateway(
        GATEWAY_GRAPH_URL=graph.url,
        GATEWAY_DATABASE_URL=None,
        GATEWAY_RETRY_SCHEDULE="200ms,1s",
        **whatsapp.environment,
    )
    report = Run(gateway.start(), graph, whatsapp, receiver, seed=1).go(1400, len(FAULTS))

    assert report.broken_promises == 0, report
    assert report.accepted > 1400
    assert report.sends.total() == 140


def test_a_full_disk_gives_503_and_loses_nothing(new_gateway, receiver):
    require_isolation()
    gateway = new_gateway(GATEWAY_DATABASE_URL=None)
    gateway.data.mkdir()
    small_disk = 'mount -t tmpfs -o size=16m none data && exec "$@"'
    gateway.command = [
        require_tool("unshare"),
        "-rm",
        "sh",
        "-c",
        small_disk,
        "-",
        *gateway.command,
    ]
    account = gateway.start().account()
    account.webhook(receiver.url, ["message.received"])
    filler, accepted = Path(f"/proc/{gateway.process.pid}/root{gateway.data}/filler"), set()

    def post():
        message = {"from": "15550100001", "body": os.urandom(2000).hex()}
        response = gateway.request("POST", f"{account.path}/sandbox/messages", message)
        if response.is_success:
            accepted.add(message["body"])
        return response

    assert post().is_success
    with suppress(OSError):
        filler.write_bytes(bytes(16 << 20))
    refusal = wait_for(lambda: (response := post()).is_error and response, "a refusal")
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (503, "5")
    assert refusal.json()["error"]["code"] == "STORAGE_UNAVAILABLE"

    filler.unlink()
    assert post().is_success
    wait_for(lambda: {event["data"]["body"] for event in receiver.events()} == accepted)
    assert {message["body"] for message in account.messages(limit=200)} == accepted
