"""Two `serve` processes and their workers, on one PostgreSQL and one Redis."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.core.runtime import open_runtime
from gateway.db import nodes
from gateway.ops.node_ids import new_serve_id, retire_predecessors
from tests.support.gateway import Account
from tests.support.linked_accounts import link
from tests.support.servers import Postgres, RedisServer
from tests.support.storage import on_database, settings_of
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def boxes(new_gateway, postgres, whatsapp, tmp_path):
    redis = RedisServer(tmp_path)
    shared = whatsapp.environment | {
        "GATEWAY_DATABASE_URL": postgres.new_database(),
        "GATEWAY_REDIS_URL": redis.url,
        "GATEWAY_DATA_DIR": str(tmp_path / "data"),
    }
    yield [new_gateway(**shared).start() for _ in range(2)]
    redis.stop()


def test_deliveries_order_and_the_feed_hold(boxes, receiver, new_receiver):
    accounts = [boxes[0].account()]
    accounts.append(Account(boxes[1], accounts[0].id))
    luck, in_order = random.Random(1), []

    def flaky(request):
        if luck.random() < 0.2:
            return 500
        in_order.append(request.json["data"])
        return 200

    accounts[0].webhook(receiver.url, ["message.received"])
    accounts[0].webhook(new_receiver(flaky).url, ["message.received"], ordered=True, retry_count=30)
    chats, each = [f"155502000{n:02}" for n in range(8)], 25

    def write(chat):
        for number in range(each):
            accounts[number % 2].receive(str(number), chat)

    followed, query = [], {"events": "message.received", "wait": 5}
    with ThreadPoolExecutor(len(chats)) as pool:
        writing = pool.map(write, chats)
        while len(followed) < len(chats) * each:
            page = boxes[1].get("/v1/events", **query)
            followed += [event["id"] for event in page["data"]]
            query |= {"after": page["next_cursor"]} if page["next_cursor"] else {}
        list(writing)

    wait_for(
        lambda: len(in_order) == len(followed) and not accounts[0].deliveries(status="pending")
    )
    assert followed == sorted(event["id"] for event in receiver.events())
    for chat in chats:
        assert [int(m["body"]) for m in in_order if m["from"] == chat] == list(range(each))


def test_a_linked_account_runs_once_and_moves_when_its_box_dies(boxes, whatsapp, receiver):
    account, contact = link(boxes[0], whatsapp), whatsapp.phone()
    account.webhook(receiver.url, ["message.received"])
    other, holder = sorted(boxes, key=lambda box: len(box.children(account.id)))
    assert [len(box.children(account.id)) for box in (other, holder)] == [0, 1]

    elsewhere = Account(other, account.id)
    elsewhere.send("through the other box", contact.number)
    assert contact.receive().text == "through the other box"
    assert other.get(f"{account.path}/groups")["data"] == []

    holder.kill()
    contact.send(account.phone, "after the crash")
    receiver.wait_event("message.received", body="after the crash")
    holder.start()
    elsewhere.send("and back", contact.number)
    assert contact.receive().text == "and back"
    assert [len(box.children(account.id)) for box in (other, holder)] == [1, 0]


def test_an_outage_of_postgres_gives_503_and_passes(new_gateway, receiver, tmp_path):
    postgres = Postgres(tmp_path).start()
    try:
        gateway = new_gateway(GATEWAY_DATABASE_URL=postgres.new_database()).start()
        account = gateway.account()
        account.webhook(receiver.url, ["message.received"])
        postgres.stop()
        assert gateway.refused(503, "GET", account.path)["code"] == "STORAGE_UNAVAILABLE"
        assert gateway.request("GET", "/readyz").json()["checks"]["database"] is False

        postgres.start()
        wait_for(lambda: gateway.request("GET", "/readyz").is_success, "readiness")
        account.wait_message(account.send(), "read")
        account.receive("with \0 inside")
        assert receiver.wait()[0].json["data"]["body"] == "with \0 inside"

        postgres.stop()
        assert gateway.stop() == 0
    finally:
        postgres.stop()


def test_an_installation_moves_to_postgres(new_gateway, postgres, new_receiver):
    receiver = new_receiver(lambda request: 500)
    gateway = new_gateway(GATEWAY_DATABASE_URL=None, GATEWAY_RETRY_SCHEDULE="1h").start()
    account, url = gateway.account(), postgres.new_database()
    account.webhook(receiver.url, ["message.received"], headers={"Authorization": "Bearer 1"})
    account.receive("Olá, café")
    account.wait_message(account.send(), "read")
    delivery = account.wait_delivery("failed")
    paths = ["/v1/events", f"/v1/webhook-deliveries/{delivery['id']}"]
    paths += [account.path + part for part in ("", "/messages", "/messages?q=cafe", "/chats")]
    before = list(map(gateway.get, paths))

    assert "already serving" in gateway.cli("move-database", url).stderr
    gateway.stop()
    assert "Copied" in gateway.cli("move-database", url).stdout
    assert "empty database" in gateway.cli("move-database", url).stderr
    assert f"was moved to {url}" in gateway.cli("serve").stderr
    gateway.env["GATEWAY_DATABASE_URL"] = url
    gateway.start()

    assert list(map(gateway.get, paths)) == before
    account.receive("after the move")
    assert receiver.wait(2)[1].headers["Authorization"] == "Bearer 1"


def test_a_living_twin_keeps_its_node_and_a_dead_predecessor_does_not(boxes):
    """A clone has the same host name, folder and port."""
    settings = settings_of(boxes[0])

    async def start_twin(db):
        async with open_runtime(db, new_serve_id(settings)) as runtime:
            await retire_predecessors(runtime)
            living = await db.read(lambda tx: tx.scalars(nodes.living(tx, "serve")))
            assert runtime.node_id not in living
            return len(living)

    assert on_database(boxes[0], start_twin) == 2
    boxes[0].kill()
    assert on_database(boxes[0], start_twin) == 1
