"""One bad item costs that item. The database refuses one row, and its neighbours go on."""

import pytest
from redis import Redis
from sqlalchemy import func, select, update

from gateway.base.valkey import redis_url
from gateway.db.facts import INSTALLATION_ID, read_fact
from gateway.db.tables.accounts import accounts
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import webhooks
from tests.support import meta_payloads as meta
from tests.support.failing_rows import refusing, run_sql
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT, Gateway
from tests.support.meta_accounts import MetaAccount
from tests.support.metrics import Scrape
from tests.support.storage import settings_of, write_beside
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, graph, usual_settings):
    """Not the shared one, whose log must stay free of tracebacks."""
    env = usual_settings() | {"GATEWAY_GRAPH_URL": graph.url}
    own = Gateway(tmp_path_factory.mktemp("bad"), **env)
    yield own.start()
    own.kill()


def set_aside(gateway):
    return Scrape(gateway).by("kind", "set_aside")


def test_an_attempt_that_cannot_be_recorded(gateway, account, new_receiver):
    receiver = new_receiver(lambda request: 201 if b"bad" in request.body[-400:] else 200)
    account.webhook(receiver.url, ["message.received"], ordered=True)
    with refusing(gateway, "INSERT", "attempts", "NEW.status_code = 201"):
        account.receive("bad " * 200)
        account.receive("good")
        wait_for(lambda: len(account.deliveries(status="success")) == 2)
    assert len(receiver.events()) == 2
    assert set_aside(gateway)["deliver"] >= 1
    assert "The job deliver set" in gateway.cli("doctor").stdout
    assert " aside" not in gateway.cli("doctor", "--dismiss").stdout


def test_a_delivery_that_cannot_be_leased_or_recovered(gateway, account, receiver):
    account.receive("bad")
    (bad,) = write_beside(gateway, lambda tx: tx.scalar(select(func.max(events.c.id))))
    account.receive("good")
    path = f"{account.path}/webhooks/{account.webhook(receiver.url, ['message.received'])['id']}"
    with refusing(gateway, "INSERT", "deliveries", f"NEW.event_id = '{bad}'"):
        gateway.post(f"{path}/recover", {"since": "2020-01-01"})
        receiver.wait_event("message.received", body="good")
    assert set_aside(gateway)["recover"] == 1
    with refusing(gateway, "UPDATE", "deliveries", f"OLD.event_id = '{bad}'"):
        gateway.post(f"{path}/recover", {"since": "2020-01-01"})
        wait_for(lambda: len(account.deliveries()) == 2)
        account.receive("later")
        receiver.wait_event("message.received", body="later")
    receiver.wait_event("message.received", body="bad")


def test_a_webhook_that_cannot_be_decrypted(gateway, account, new_receiver):
    damaged, well = new_receiver(), new_receiver()
    this = update(webhooks).filter_by(id=account.webhook(damaged.url, retry_count=0)["id"])
    account.webhook(well.url)
    write_beside(gateway, lambda tx: tx.execute(this.values(sealed_secret=b"x" * 40)))
    account.receive()
    well.wait_event("message.received")
    assert "cannot be decrypted" in account.wait_delivery("dead")["last_error"]


def test_a_send_that_cannot_be_started_or_recorded(gateway, account):
    with refusing(gateway, "UPDATE", "messages", "NEW.body = 'bad' AND NEW.wa_message_id > ''"):
        bad, good = account.send("bad"), account.send("good")
        account.wait_message(good, "read")
    assert gateway.get(f"{account.path}/messages/{bad['message_id']}")["status"] != "queued"
    with refusing(gateway, "UPDATE", "outbox", "NEW.started_at > 0 AND NEW.chat_id LIKE '%99@%'"):
        bad, good = account.send(to="15550100099"), account.send()
        assert account.wait_message(bad, "failed")["error"]["code"] == "internal_error"
        account.wait_message(good, "read")
    assert set_aside(gateway)["send"] >= 2


def test_an_update_that_cannot_be_stored(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    with refusing(gateway, "INSERT", "messages", "NEW.body = 'bad'"):
        cloud.hear(messages=[meta.message("text", {"body": body}) for body in ("1", "bad", "2")])
    assert sorted(message["body"] for message in cloud.messages()) == ["1", "2"]
    (kept,) = cloud.unhandled(kind="unstorable_update")["data"]
    assert "bad" in str(kept["raw"])
    assert set_aside(gateway)["intake"] >= 1


def test_an_ai_reply_that_cannot_be_recorded(gateway, account, request):
    model = FakeModel()
    request.addfinalizer(model.close)
    ai = Ai(account, model)
    with refusing(gateway, "UPDATE", "ai_replies", "NEW.text = 'Re: bad'"):
        account.receive("bad", "15550100002")
        wait_for(lambda: set_aside(gateway).get("ai_reply"))
        ai.ask()


def test_a_message_that_cannot_be_indexed_or_erased(gateway, account):
    bad, good = account.receive("needle one"), account.receive("needle two")
    this = f"id = '{bad['message_id']}'"
    run_sql(gateway, f"""UPDATE messages SET extras = '{{"contacts": [1]}}' WHERE {this}""")
    assert [found["message_id"] for found in account.messages(q="needle")] == [good["message_id"]]
    run_sql(gateway, f"UPDATE messages SET extras = NULL WHERE {this}")

    asked = {"contact": CONTACT, "account_id": account.id}
    with refusing(gateway, "DELETE", "messages", f"OLD.{this}"):
        gateway.refused(503, "POST", "/v1/contacts/erase", asked)
    assert [left["message_id"] for left in account.messages()] == [bad["message_id"]]


def test_an_account_whose_config_is_damaged(gateway, graph):
    damaged, well = (MetaAccount(gateway, graph.add_number()).connected() for _ in "12")
    this = update(accounts).filter_by(id=damaged.id)
    write_beside(gateway, lambda tx: tx.execute(this.values(sealed_config=b"x", revision=99)))
    assert "config" in damaged.wait_status("error")["last_error"]
    MetaAccount(gateway, graph.add_number()).connected().receive()
    well.receive()
    gateway.patch(damaged.path, {"config": damaged.remote.config})
    damaged.connected().receive()


def test_noise_on_the_bus(gateway, graph):
    (installation,) = write_beside(gateway, lambda tx: read_fact(tx, INSTALLATION_ID))
    with Redis.from_url(redis_url(settings_of(gateway))) as redis:
        assert redis.publish(f"wa-gateway:{installation}:all", b"\xc1") >= 2
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    file = graph.add_media(cloud.remote, b"over the bus", "image/jpeg")
    cloud.hear(messages=[meta.message("image", {"id": file.id, "mime_type": "image/jpeg"})])
    assert gateway.http.get(cloud.messages()[0]["media"]["url"]).content == b"over the bus"
