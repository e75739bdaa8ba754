import os

import pytest

from tests.bench.faults.checks import CHECKS, broken_promises
from tests.bench.faults.evidence import Evidence
from tests.bench.faults.mishaps import FAULTS
from tests.bench.faults.receiver import Arrival
from tests.bench.faults.run import run
from tests.bench.faults.site import Disk, Site
from tests.bench.faults.traffic import Expected, chat_of
from tests.support.isolation import require_isolation
from tests.support.waiting import wait_for

QUICK_FAULTS = [name for name in FAULTS if name.startswith(("kill", "wipe"))]
QUICK_FAULTS += ["clock-ahead"]


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_nothing_accepted_is_lost_and_nothing_is_sent_twice(new_gateway, graph, whatsapp):
    with Site(new_gateway(GATEWAY_DATABASE_URL=None), graph, whatsapp, events=600) as site:
        evidence = run(site, 600, QUICK_FAULTS, seed=1)

    assert broken_promises(evidence) == {promise: [] for promise in CHECKS}
    assert len(evidence.expected) == 600 + len(QUICK_FAULTS)
    assert len(evidence.sends) == 30 + 2 * len(QUICK_FAULTS)
    assert evidence.files


def good_evidence():
    """Of an image and a text that came in, and two sends, of which the first was read."""
    expected = {
        "a": Expected(chat_of(0), "message.received", "image", "a", b"file"),
        "b": Expected(chat_of(0), "message.received", "text", "b"),
    }
    rows = [("a", "image", None, "delivered"), ("b", "text", None, "delivered")]
    rows += [("c", "text", "api", "read"), ("d", "text", "api", "sent")]
    stored = [
        {"message_id": f"msg_{key}", "wa_message_id": key, "body": key}
        | {"type": kind, "origin": origin, "status": status}
        for key, kind, origin, status in rows
    ]
    names = ["received", "received", "sent", "delivered", "read", "sent"]
    arrivals = [
        Arrival(f"evt_{key}_{name}", f"message.{name}", key, f"msg_{key}")
        for key, name in zip("abcccd", names, strict=True)
    ]
    return Evidence(
        expected=expected,
        sends={"c": "line", "d": "line"},
        read_by_recipient={"c"},
        # A repeated delivery breaks no promise, even a late one.
        arrivals={"all": arrivals + arrivals[:1], "ordered": arrivals[:2] + arrivals[:1]},
        reached=["c", "d"],
        stored=stored,
        files={"a": (b"file", b"file")},
    )


SECOND_EVENT = Arrival("evt_other", "message.received", "a", "msg_other")
DAMAGE = [
    ("event arrived", lambda it: it.arrivals["all"].pop(1)),
    ("event arrived", lambda it: it.arrivals["all"].pop(3)),
    ("event arrived", lambda it: it.arrivals["ordered"].pop(1)),
    ("came once", lambda it: it.arrivals["all"].append(SECOND_EVENT)),
    ("ordered webhook", lambda it: it.arrivals["ordered"].pop(0)),
    ("is stored", lambda it: it.stored.pop(1)),
    ("is stored", lambda it: it.stored[0].update(type="text")),
    ("is stored", lambda it: it.stored[1].update(body="an older edit")),
    ("is stored", lambda it: it.stored[2].update(status="delivered")),
    ("is stored", lambda it: it.stored.append(it.stored[1] | {"wa_message_id": "e"})),
    ("went twice", lambda it: it.reached.append("c")),
    ("Each send went", lambda it: it.reached.pop()),
    ("Each send went", lambda it: it.stored[3].update(status="failed")),
    ("Sends kept", lambda it: it.reached.reverse()),
    ("No file", lambda it: it.files.update(a=(b"fi", b"fi"))),
    ("still queued", lambda it: it.unfinished.append("1 for wh_1")),
    ("by itself", lambda it: it.stalls.append("stop-worker: deliveries")),
    ("refused", lambda it: it.errors.append("500")),
    ("/readyz", lambda it: setattr(it, "is_ready", False)),
]


@pytest.mark.parametrize(("words", "damage"), DAMAGE)
def test_each_check_notices_its_own_kind_of_damage(words, damage):
    damage(evidence := good_evidence())
    (broken,) = [promise for promise, cases in broken_promises(evidence).items() if cases]
    assert words in broken


@pytest.mark.slow
def test_a_full_disk_gives_503_and_loses_nothing(new_gateway, receiver, request):
    require_isolation()
    gateway = new_gateway(GATEWAY_DATABASE_URL=None)
    disk = Disk(gateway, size=16 << 20)
    request.addfinalizer(disk.close)
    account = gateway.start().account()
    account.webhook(receiver.url, ["message.received"])
    accepted = set()

    def post():
        message = {"from": "1555060001", "body": os.urandom(2000).hex()}
        response = gateway.request("POST", f"{account.path}/sandbox/messages", message)
        if response.is_success:
            accepted.add(message["body"])
        return response

    assert post().is_success
    disk.fill()
    refusal = wait_for(lambda: (response := post()).is_error and response, "a refusal")
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (503, "5")
    assert refusal.json()["error"]["code"] == "STORAGE_UNAVAILABLE"

    disk.free()
    assert post().is_success
    wait_for(lambda: {event["data"]["body"] for event in receiver.events()} == accepted)
    assert {message["body"] for message in account.messages(limit=200)} == accepted
