"""Set-up steps that Meta limits or that undo something, and the life of a token."""

import time
from datetime import datetime

import pytest

from gateway.ops.problems.sources import find_problems
from tests.support import meta_payloads as meta
from tests.support.graph_objects import GraphError
from tests.support.meta_accounts import MetaAccount
from tests.support.storage import write_beside
from tests.support.waiting import wait_for

DAY = 86400


def in_days(days):
    return int(time.time()) + days * DAY


def days_left(account):
    expires_at = datetime.fromisoformat(account.read()["token_expires_at"])
    return round((expires_at.timestamp() - time.time()) / DAY)


def reconnect(account):
    account.api.post(f"{account.path}/disconnect")
    account.api.post(f"{account.path}/connect")
    account.connected()


def signup(graph, number, **changes):
    config = number.config | {"code": graph.signup_code(number, number.app_id)}
    config |= {"app_id": number.app_id, "access_token": None} | changes
    return {"name": "Shop", "provider": "cloud", "config": meta.present(config)}


def test_registering_stops_well_short_of_the_lock_even_for_new_accounts(gateway, graph):
    number = graph.add_number(registered=False)
    for _ in range(6):
        cloud = MetaAccount(gateway, number, pin="000000")
        last_error = cloud.wait_status("error")["last_error"]
        gateway.delete(cloud.path)
    assert number.register_calls == 5
    assert "72 hours" in last_error


def test_registering_is_not_retried_unattended_past_the_third_try(gateway, graph):
    number = graph.add_number(registered=False)
    for _ in range(2):
        MetaAccount(gateway, number, pin="000000").wait_status("error")
    number.fail_next(GraphError(133004, status=503), edge="register")
    cloud = MetaAccount(gateway, number, pin=number.pin)
    assert "Registration attempts left: 2" in cloud.wait_status("error")["last_error"]
    gateway.post(f"{cloud.path}/connect")
    cloud.connected()
    assert number.register_calls == 4


def test_a_webhook_override_stays_and_another_apps_does_not_count(gateway, graph):
    business = (number := graph.add_number()).business
    other = {"whatsapp_business_api_data": {"id": "1"}, "override_callback_uri": "https://a.test"}
    business.other_apps.append(other)
    cloud = MetaAccount(gateway, number).connected()
    assert business.subscribed
    business.override = "https://b.test/v1/meta/webhook"
    reconnect(cloud)
    assert business.override == "https://b.test/v1/meta/webhook"


def test_a_refused_sync_shows_until_it_is_made(gateway, graph):
    number = graph.add_number(synced=["history"])
    number.fail_next(GraphError(135000, "Generic user error"), edge="smb_app_data")
    cloud = MetaAccount(gateway, number, coexistence=True).connected()
    shown = cloud.read()
    assert "135000" in shown["last_error"]
    assert shown["warnings"] == [shown["last_error"]]
    reconnect(cloud)
    assert (cloud.read()["warnings"], cloud.read()["last_error"]) == ([], None)
    assert sorted(number.synced) == ["history", "smb_app_state_sync"]


def test_a_signup_that_names_no_number_finds_it_or_lists_the_choice(gateway, graph):
    number = graph.add_number(in_phone_app=True, expires_at=in_days(60))
    other = graph.add_number(number.business)
    body = signup(graph, number, phone_number_id=None)
    [detail] = gateway.refused(400, "POST", "/v1/accounts", body)["details"]
    assert (detail["field"], other.id in detail["message"]) == ("config.phone_number_id", True)

    config = signup(graph, number, phone_number_id=None, coexistence=True)["config"]
    cloud = gateway.account("cloud", config=config)
    assert cloud.wait_status("connected")["config"]["phone_number_id"] == number.id
    assert days_left(cloud) == 60


@pytest.mark.parametrize("field", ["app_secret", "app_id"])
def test_a_wrong_app_at_signup_is_a_field_error(gateway, graph, field):
    body = signup(graph, graph.add_number(), **{field: "12345"})
    [detail] = gateway.refused(400, "POST", "/v1/accounts", body)["details"]
    assert detail["field"] == f"config.{field}"


@pytest.mark.parametrize("kind", ["number", "instagram"])
def test_a_token_is_renewed_and_the_new_one_kept_encrypted(gateway, graph, kind):
    remote = getattr(graph, f"add_{kind}")(expires_at=in_days(5), renewable=True)
    given = remote.token
    account = MetaAccount(gateway, remote).connected()
    renewed = remote.token
    assert (renewed != given, days_left(account), account.read()["warnings"]) == (True, 60, [])
    reconnect(account)
    account.wait_message(account.send(to=account.receive()["chat_id"]), "sent")
    assert remote.token == renewed
    stored = b"".join(path.read_bytes() for path in gateway.data.glob("gateway.db*"))
    assert renewed.encode() not in stored + gateway.log.read_bytes()


def test_a_token_that_cannot_be_renewed_is_warned_of_once_a_week_before(gateway, graph):
    early = graph.add_number(expires_at=in_days(8), renewable=False)
    assert MetaAccount(gateway, early).connected().read()["warnings"] == []
    alerts = gateway.log.read_text().count("needs attention")
    number = graph.add_number(expires_at=in_days(6), renewable=False)
    cloud = MetaAccount(gateway, number).connected()
    reconnect(cloud)
    [warning] = cloud.read()["warnings"]
    wait_for(lambda: gateway.log.read_text().count("needs attention") == alerts + 1, "the alert")
    assert warning in gateway.cli("doctor", "--json").stdout
    assert warning in [problem.fix for problem in write_beside(gateway, find_problems)[0]]

    number.expires_at, number.token, number.business.token = 0, "EAAlasting", "EAAlasting"
    gateway.patch(cloud.path, {"config": {"access_token": number.token}})
    wait_for(lambda: not cloud.read()["warnings"], "the warning to end")
    assert cloud.read()["token_expires_at"] is None


def test_a_removal_stops_only_the_number_or_the_app_that_it_names(gateway, graph):
    number = graph.add_number()
    second = graph.add_number(number.business, phone_number="15550783882")
    both = [MetaAccount(gateway, each).connected() for each in (number, second)]

    def statuses(**value):
        assert both[0].notify(meta.about_business(number, "account_update", **value)) == 200
        return [account.read()["status"] for account in both]

    def uninstall(app_id):
        info = {"waba_id": number.business.id, "partner_app_id": app_id}
        return statuses(event="PARTNER_APP_UNINSTALLED", waba_info=info)

    assert uninstall("1") == ["connected", "connected"]
    removed = statuses(event="PARTNER_REMOVED", phone_number=second.phone_number)
    assert removed == ["connected", "disconnected"]
    assert uninstall(number.app_id) == ["disconnected", "disconnected"]


@pytest.mark.parametrize("event", ["PARTNER_REMOVED", "PARTNER_APP_UNINSTALLED"])
def test_after_a_removal_that_names_nobody_each_account_checks_its_access(gateway, graph, event):
    kept = graph.add_number()
    others = [graph.add_number(kept.business, phone_number=f"1555078389{n}") for n in range(3)]
    accounts = [MetaAccount(gateway, each).connected() for each in (kept, *others)]
    revoked, unshared, left = others
    revoked.token, left.registered = "EAAother", False
    unshared.fail_next(*[GraphError(100, error_subcode=33)] * 3, edge="")
    notice = meta.about_business(kept, "account_update", event=event)

    kept.fail_next(*[GraphError(2, status=503)] * 2, edge="")
    for answer in (503, 200):
        assert accounts[0].notify(notice) == answer
        assert [each.read()["status"] for each in accounts] == ["connected", *["disconnected"] * 3]
    accounts[0].wait_message(accounts[0].send(), "sent")


def test_instagrams_other_id_is_caught(gateway, graph):
    remote = graph.add_instagram()
    account = MetaAccount(gateway, remote, instagram_account_id=remote.scoped_id)
    assert f"Save {remote.id} as" in account.wait_status("error")["last_error"]


@pytest.mark.parametrize("has_edits", [True, False])
def test_instagram_subscribes_to_edits_where_it_can(gateway, graph, has_edits):
    remote = graph.add_instagram(token=f"EAAunified{has_edits}")
    if not has_edits:
        remote.fail_next(GraphError(100), edge="subscribed_apps")
    MetaAccount(gateway, remote).connected()
    assert (remote.subscribed, "message_edit" in remote.subscribed_fields) == (True, has_edits)
