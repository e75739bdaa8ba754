import itertools
import random

import pytest
from sqlalchemy import create_engine

from gateway.base.ids import new_id
from gateway.db.schema import whole_schema
from gateway.db.tables.webhooks import EXISTING, deliveries
from gateway.webhooks.fanout import new_delivery
from gateway.webhooks.log_index import newest_ids
from gateway.webhooks.log_span import LogSpan
from tests.support.gateway import NOWHERE
from tests.support.storage import write_beside


@pytest.mark.slow
def test_every_mix_of_filters_pages_through_exactly_what_matches(gateway, account):
    chance, body = random.Random(5), {"url": NOWHERE, "events": ["call.*"]}
    choices = {
        "webhook_id": [gateway.post("/v1/webhooks", body)["id"] for _ in range(2)],
        "account_id": [account.id, "acc_deleted", None],
        "event_type": ["message.received", "message.sent", "conversation.created"],
        "status": ["success", "pending", "failed", "dead"],
    }

    def fill(tx):
        rows = []
        for _ in range(120):
            # The first choice is common, and the others are rare.
            row = {
                name: chance.choices(values, [6, 1, 1, 1][: len(values)])[0]
                for name, values in choices.items()
            }
            event = {"id": new_id("evt"), "type": row["event_type"], **row}
            stored = new_delivery(tx, row["webhook_id"], event)
            tx.insert(deliveries, [stored | {"status": row["status"], "due_at": None}])
            rows.insert(0, row | {"id": stored["id"], "event_id": event["id"]})
        return rows

    def listed(**query):
        page = gateway.get("/v1/webhook-deliveries", limit=9, **query)
        later = listed(**query | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
        return [{name: each[name] for name in rows[0]} for each in page["data"]] + later

    [rows] = write_beside(gateway, fill)
    for values in itertools.product(*([None, *each[:2]] for each in choices.values())):
        query = {name: value for name, value in zip(choices, values, strict=True) if value}
        assert listed(**query) == [row for row in rows if query.items() <= row.items()], query
    assert listed(event_id=rows[7]["event_id"]) == [rows[7]]


def test_sqlite_jumps_from_group_to_group():
    """Walking along them gives the same answer, but takes minutes with a million deliveries."""
    with create_engine("sqlite://").connect() as connection:
        whole_schema().create_all(connection)
        query = newest_ids(EXISTING, {"status": "dead"}, LogSpan(1, 2, "dlv_1", "dlv_2"), 51)
        sql = query.compile(connection, compile_kwargs={"literal_binds": True})
        steps = [row.detail for row in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}")]
    assert any("(status,event_type,account_id,id)<" in step for step in steps), steps
    assert not [step for step in steps if step.startswith("SCAN deliveries")]


@pytest.mark.parametrize(
    "query", ["cursor=7", "status=lost", "event_type=message.recieved", "since=soon", "chat_id=Ana"]
)
def test_a_bad_filter_is_named(gateway, query):
    [detail] = gateway.refused(400, "GET", f"/v1/webhook-deliveries?{query}")["details"]
    assert detail["field"] == query.partition("=")[0]
