"""From a customer, a message or a time to the deliveries."""

from datetime import datetime

import msgspec
from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, insert, select

import migrations
from gateway.base import clock
from gateway.base.ids import id_at, new_id
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import deliveries
from gateway.webhooks.fanout import new_delivery
from tests.support.gateway import NOWHERE
from tests.support.storage import write_beside

LOG = "/v1/webhook-deliveries"
ANA, HIDDEN = "5511987654321", "4242@lid"


def listed(api, path=LOG, **query):
    page = api.get(path, limit=3, **query)
    later = (
        listed(api, path, **query | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
    )
    return page["data"] + later


def messages_in(api, **query):
    return [api.get(f"{LOG}/{each['id']}")["message_id"] for each in listed(api, **query)]


def test_a_chat_is_found_by_any_of_its_ids_and_a_message_by_both_of_its(gateway):
    shop, other = gateway.account(default_country="BR"), gateway.account()
    hook = {"url": NOWHERE, "events": ["message.received"], "retry_count": 0}
    first, _ = (gateway.post("/v1/webhooks", hook) for _ in range(2))
    hidden = shop.receive(sender=HIDDEN)
    stranger = other.receive(sender=HIDDEN)
    known = shop.receive(sender=ANA, hidden_id=HIDDEN)
    shop.receive("Someone else")
    both = [known["message_id"]] * 2 + [hidden["message_id"]] * 2

    for typed in (known["chat_id"], ANA, "+55 (11) 98765-4321", "(11) 98765-4321"):
        assert messages_in(gateway, chat_id=typed) == both, typed
    assert messages_in(gateway, chat_id=HIDDEN, account_id=shop.id) == both
    assert messages_in(gateway, chat_id=HIDDEN, account_id=other.id) == [stranger["message_id"]] * 2
    assert len(listed(gateway, f"/v1/webhooks/{first['id']}/deliveries", chat_id=ANA)) == 2
    for typed in (hidden["message_id"], hidden["wa_message_id"]):
        assert messages_in(gateway, message_id=typed, chat_id=ANA) == both[2:]
    assert listed(gateway, message_id=stranger["message_id"], chat_id=ANA) == []
    assert listed(gateway, message_id="unknown") == []
    for unmatched in ({"status": "success"}, {"until": "2020-01-01"}, {"since": "2999-01-01"}):
        assert listed(gateway, chat_id=ANA, **unmatched) == []
    assert messages_in(gateway, chat_id=ANA, until=listed(gateway)[0]["created_at"]) == both
    limited = gateway.with_token("webhooks:read", "messages:read", account_ids=[shop.id])
    assert listed(limited, chat_id=ANA) == []  # The webhooks are the workspace's.


def test_the_log_alone_does_not_tell_who_wrote(gateway, account):
    account.webhook(NOWHERE, ["message.received"], retry_count=0)
    message = account.receive()
    log_only = gateway.with_token("webhooks:read")
    for name in ("chat_id", "message_id"):
        log_only.refused(403, "GET", f"{LOG}?{name}={message[name]}")
        for scope in ("events:read", "messages:read"):
            reader = gateway.with_token("webhooks:read", scope)
            assert messages_in(reader, **{name: message[name]}) == [message["message_id"]]
    [row] = listed(log_only, since="2020-01-01")
    detail = log_only.get(f"{LOG}/{row['id']}")
    assert (detail["chat_id"], detail["message_id"]) == (None, None)


def test_a_span_is_exact_at_both_ends(gateway, account):
    webhook = account.webhook(NOWHERE, ["call.*"])
    noon = clock.millis(datetime.fromisoformat("2026-05-25T12:00Z"))
    moments = [noon + each for each in (-clock.DAY, -1, 0, 1, 2, clock.HOUR, clock.DAY)]

    def fill(tx):
        for at, moment in enumerate(moments):
            kind = ("message.sent", "message.read")[at % 2]
            cause = {"id": new_id("evt"), "type": kind, "account_id": account.id}
            # An id is made a little after its transaction began.
            made = {"id": id_at("dlv", moment + 40), "created_at": moment, "due_at": None}
            tx.insert(deliveries, [new_delivery(tx, webhook["id"], cause) | made])

    def times(**span):
        return [each["created_at"] for each in reversed(listed(gateway, **span))]

    write_beside(gateway, fill)
    shown = [clock.iso(each) for each in moments]
    assert times(since=shown[2], until=shown[3]) == shown[2:4]
    assert times(until=shown[1]) == shown[:2]
    assert times(since="2026-05-25", until="2026-05-25") == shown[1:6]
    assert times(since="0001-01-01", until="9999-12-31") == shown
    for spelling in ("2026-05-25T14:00:00+02:00", "2026-05-25T14:00:00 02:00", "2026-05-25 12:00"):
        assert times(since=spelling) == shown[2:]
    gateway.refused(400, "GET", f"{LOG}?since=2026-05-26&until=2026-05-25")


def test_the_upgrade_finds_the_message_of_each_stored_event():
    reaction = {"reaction": {"message_id": "msg_other"}, "body": "\0", "message_id": "msg_own"}
    stored = [("message.reaction", reaction, "msg_own"), ("chat.created", {}, None)]
    with create_engine("sqlite://").begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", migrations.__path__[0])
        command.upgrade(config, "0002")
        for kind, data, _ in stored:
            body = msgspec.json.encode({"data": data})
            connection.execute(insert(events).values(id=new_id("evt"), type=kind, body=body))
        command.upgrade(config, "head")
        found = connection.scalars(select(events.c.message_id).order_by(events.c.id))
        assert list(found) == [message_id for _, _, message_id in stored]


def test_the_events_of_a_chat_are_read_from_an_index():
    with create_engine("sqlite://").connect() as connection:
        events.create(connection)
        query = "SELECT id FROM events WHERE chat_id = ? ORDER BY id DESC"
        (plan,) = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {query}", ("a",)).scalars(3)
    assert "ix_events_chat_id_id" in plan
