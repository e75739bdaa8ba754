import json

import pytest

from tests.connectors.meta.events import Events
from tests.support import meta_payloads as meta
from tests.support.fake_graph import FakeGraph
from tests.support.graph_objects import GraphError
from tests.support.meta_accounts import MetaAccount
from tests.support.processes import free_port


def create(gateway, status, config):
    body = {"name": "Shop", "provider": "cloud", "config": config}
    return gateway.refused(status, "POST", "/v1/accounts", body)


def account_event(cloud, event, time):
    notice = meta.about_business(cloud.remote, "account_update", time=time, event=event)
    assert cloud.notify(notice) == 200


def test_a_new_account_is_checked_subscribed_and_announced(gateway, graph, receiver):
    gateway.post("/v1/webhooks", {"url": receiver.url, "events": ["connection.*"]})
    number = graph.add_number()
    pasted = {"access_token": f"Bearer {number.token}\n", "phone_number_id": f" {number.id} "}
    cloud = MetaAccount(gateway, number, **pasted)
    receiver.wait_event("connection.connected", phone_number=number.phone_number, set_up=True)
    assert number.business.subscribed

    shown = cloud.read()
    assert shown["config"]["phone_number_id"] == number.id
    stored = b"".join(path.read_bytes() for path in gateway.data.glob("gateway.db*"))
    for secret in (number.token, number.app_secret):
        assert secret not in json.dumps(shown) + gateway.log.read_text()
        assert secret.encode() not in stored


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("phone_number_id", "+1 555 078 3881"),
        ("business_account_id", "1/../2"),
        ("access_token", ""),
        ("access_token", "EAA\nB"),
        ("app_secret", " "),
        ("pin", "12345"),
    ],
)
def test_a_value_that_cannot_be_right_is_refused_by_name(gateway, graph, field, value):
    error = create(gateway, 400, graph.add_number().config | {field: value})
    assert [detail["field"] for detail in error["details"]] == [f"config.{field}"]


@pytest.mark.parametrize(
    ("field", "advice"),
    [
        ("access_token", "config.access_token"),
        ("app_secret", "config.app_secret"),
        ("phone_number_id", "Check the id"),
        ("business_account_id", "Check the id"),
    ],
)
def test_wrong_credentials_show_the_fix_and_can_be_mended(gateway, graph, field, advice):
    number = graph.add_number()
    cloud = MetaAccount(gateway, number, **{field: "12345"})
    assert advice in cloud.wait_status("error")["last_error"]
    gateway.patch(cloud.path, {"config": {field: number.config[field]}})
    assert cloud.wait_status("connected")["last_error"] is None


@pytest.mark.slow
def test_while_graph_is_down_the_account_receives_and_later_connects(new_gateway):
    port = free_port()
    with FakeGraph(port) as before:
        number = before.add_number()
    gateway = new_gateway(GATEWAY_GRAPH_URL=before.url).start()
    cloud = MetaAccount(gateway, number)
    assert cloud.receive("First")["body"] == "First"
    assert "Connection refused" in cloud.wait_status("error")["last_error"]
    reply = cloud.send()

    gateway.kill()
    gateway.start()
    assert cloud.receive("Second")["body"] == "Second"
    with FakeGraph(port) as graph:
        graph.add(number)
        graph.add(number.business)
        cloud.wait_message(reply, "sent")
    assert [stored["body"] for stored in cloud.messages()] == ["Second", "Hi", "First"]


def test_an_expired_token_holds_the_queue_until_it_is_replaced(gateway, cloud, events):
    cloud.remote.token = cloud.remote.business.token = "EAAnew"
    queued = [cloud.send(body) for body in ("One", "Two")]
    cloud.wait_status("error")
    assert events.one("connection.error")["reason"] == "token_rejected"
    assert [stored["status"] for stored in cloud.messages()] == ["queued", "queued"]

    gateway.patch(cloud.path, {"config": {"access_token": "EAAnew"}})
    cloud.wait_message(queued[1], "sent")
    assert [sent["text"]["body"] for sent in cloud.remote.sent] == ["One", "Two"]


def test_removal_at_meta_and_its_reversal_each_count_once(cloud, receiver):
    events = Events(cloud, receiver)
    account_event(cloud, "ACCOUNT_OFFBOARDED", 1_750_000_000)
    data = events.one("connection.disconnected")
    assert (data["reason"], data["revoked"]) == ("account_offboarded", True)

    account_event(cloud, "ACCOUNT_RECONNECTED", 1_750_000_100)
    cloud.connected()
    account_event(cloud, "ACCOUNT_OFFBOARDED", 1_750_000_000)
    assert events.one("connection.connected")["set_up"]
    assert cloud.read()["status"] == "connected"


def test_a_disconnected_account_loses_nothing_and_meta_cannot_reconnect_it(gateway, cloud):
    gateway.post(f"{cloud.path}/disconnect")
    account_event(cloud, "ACCOUNT_RECONNECTED", 1_750_000_100)
    cloud.receive()
    gateway.get(f"{cloud.path}/templates")
    assert cloud.read()["status"] == "disconnected"
    gateway.post(f"{cloud.path}/connect")
    cloud.connected()


def test_embedded_signup_exchanges_the_code_and_registers_the_number(gateway, graph):
    number = graph.add_number(registered=False)
    signup = {"code": graph.signup_code(number, "77"), "app_id": "77", "pin": number.pin}
    config = number.config | signup
    del config["access_token"]

    missing = create(gateway, 400, config | {"app_id": None})
    assert missing["details"][0]["field"] == "config.app_id"
    cloud = gateway.account("cloud", config=config)
    cloud.wait_status("connected")
    assert (number.registered, number.business.subscribed) == (True, True)

    gateway.patch(cloud.path, {"config": {"pin": None}})
    spent = create(gateway, 400, config)
    assert spent["details"][0]["field"] == "config.code"
    assert number.app_secret not in spent["message"]


def test_a_number_that_stays_in_the_phone_app_is_synced_once(gateway, graph):
    number = graph.add_number()
    cloud = MetaAccount(gateway, number, coexistence=True).connected()
    gateway.post(f"{cloud.path}/disconnect")
    gateway.post(f"{cloud.path}/connect")
    cloud.connected()
    assert number.synced == ["smb_app_state_sync", "history"]


def test_a_passing_failure_while_subscribing_is_tried_again(gateway, graph):
    number = graph.add_number()
    number.business.fail_next(GraphError(2, status=503), edge="subscribed_apps")
    MetaAccount(gateway, number).connected()
    assert number.business.subscribed
