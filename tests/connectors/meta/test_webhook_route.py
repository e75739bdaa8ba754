"""Who may post to Meta's address, and whom a request touches."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import meta_payloads as meta
from tests.support.gateway import Api
from tests.support.meta_accounts import WEBHOOK, MetaAccount
from tests.support.meta_payloads import message
from tests.support.waiting import wait_for


def handshake(gateway, token, mode="subscribe", path=WEBHOOK):
    query = {"hub.mode": mode, "hub.verify_token": token, "hub.challenge": "<b>1158201444"}
    return gateway.http.get(path, params=query)


def hello(number):
    return meta.about_number(number, messages=[message()])


def test_the_handshake_passes_with_the_token_that_the_account_shows(gateway, cloud, instagram):
    shown = cloud.read()
    assert shown["callback_url"] == gateway.url + WEBHOOK
    assert shown["verify_token"] == instagram.read()["verify_token"]
    for path in (WEBHOOK, "/api" + WEBHOOK):
        answer = handshake(gateway, shown["verify_token"], path=path)
        assert (answer.status_code, answer.text) == (200, "<b>1158201444")
        assert answer.headers["content-type"].startswith("text/plain")
    assert handshake(gateway, "wröng").status_code == 403
    assert handshake(gateway, shown["verify_token"], "unsubscribe").status_code == 403
    assert gateway.http.get(WEBHOOK).status_code == 400


def test_the_signature_is_over_the_bytes_as_sent(cloud):
    payload = meta.about_number(cloud.remote, messages=[message(content={"body": "Grüße 👋"})])
    escaped, plain = (json.dumps(payload, ensure_ascii=a, indent=3).encode() for a in (True, False))
    _, headers = meta.signed(escaped, cloud.remote.app_secret)
    assert cloud.api.http.post(WEBHOOK, content=plain, headers=headers).status_code == 401
    assert cloud.messages() == []
    assert (cloud.notify(escaped), cloud.notify(plain)) == (200, 200)
    assert [stored["body"] for stored in cloud.messages()] == ["Grüße 👋"]


@pytest.mark.parametrize("header", [None, "", "sha1=00", "sha256=" + "0" * 64, b"sha256=\xe4"])
def test_without_the_right_signature_nothing_is_stored(cloud, header):
    headers = {} if header is None else {"X-Hub-Signature-256": header}
    answer = cloud.api.http.post(WEBHOOK, json=hello(cloud.remote), headers=headers)
    assert (answer.status_code, answer.json()["error"]["code"]) == (401, "UNAUTHENTICATED")
    assert (cloud.messages(), cloud.unhandled()["data"]) == ([], [])


def test_one_apps_secret_does_not_reach_anothers_account(gateway, graph, cloud):
    other = MetaAccount(gateway, graph.add_number()).connected()
    removal = meta.about_business(other.remote, "account_update", event="ACCOUNT_DELETED")
    assert cloud.notify(hello(other.remote)) == cloud.notify(removal) == 401

    changes = [meta.change(each.remote, messages=[message()]) for each in (other, cloud)]
    assert cloud.notify(meta.notification(cloud.remote, *changes)) == 200
    assert (len(cloud.messages()), other.messages()) == (1, [])
    assert (other.read()["status"], other.unhandled()["data"]) == ("connected", [])


def test_one_request_serves_several_numbers_of_an_app(gateway, graph, cloud):
    sibling = MetaAccount(gateway, graph.add_number(cloud.remote.business))
    stranger = graph.add_number(cloud.remote.business)
    changes = [
        meta.change(number, messages=[message(content={"body": number.id})])
        for number in (stranger, sibling.remote, cloud.remote)
    ]
    assert cloud.notify(meta.notification(cloud.remote, *changes)) == 200
    for account in (cloud, sibling):
        assert [stored["body"] for stored in account.messages()] == [account.remote.id]
    [kept] = cloud.unhandled()["data"]
    assert (kept["kind"], kept["raw"]) == ("unknown_account", changes[0])


def test_a_changed_secret_and_a_deletion_hold_at_once(gateway, cloud):
    cloud.receive()
    gateway.patch(cloud.path, {"config": {"app_secret": "rotated"}})
    assert cloud.notify(hello(cloud.remote)) == 401
    assert cloud.notify(hello(cloud.remote), "rotated") == 200
    gateway.delete(cloud.path)
    assert cloud.notify(hello(cloud.remote), "rotated") == 401


def test_odd_things_are_kept_and_counted_for_admins(gateway, cloud, events):
    odd = meta.change(cloud.remote, "brand_new_field", note="?")
    batch = meta.change(cloud.remote, messages=[7, message()], statuses=[{"status": "dreamt"}])
    for _ in range(2):
        assert cloud.notify(meta.notification(cloud.remote, odd, batch)) == 200
    assert cloud.notify(b"not json") == 200

    assert events.names() == ["message.received"]
    kinds = ["unreadable", "messages.statuses", "messages.messages", "brand_new_field"]
    kept = cloud.unhandled()
    assert [row["kind"] for row in kept["data"]] == kinds
    assert kept["counts"] == dict.fromkeys(kinds, 1)
    assert [row["raw"] for row in cloud.unhandled(kind="brand_new_field")["data"]] == [odd["value"]]
    Api(gateway.url).refused(401, "GET", f"{cloud.path}/unhandled-updates")


def test_repeats_that_race_give_one_event(cloud, events):
    payload = hello(cloud.remote)
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: cloud.notify(payload), range(16))) == {200}
    assert events.names() == ["message.received"]


def test_a_batch_of_a_thousand_updates_and_three_megabytes(cloud, receiver):
    cloud.webhook(receiver.url, ["message.received", "message.sent"])
    number, text = cloud.remote, {"body": "x" * 5600}
    changes = [
        meta.change(
            number, messages=[message(content=text, sender=str(15550200000 + n), id=f"m{n}")]
        )
        if n % 2
        else meta.change(number, statuses=[meta.status(f"m{n}", "sent")])
        for n in range(1000)
    ]
    entries = [{"id": number.business.id, "changes": changes[n::10]} for n in range(10)]
    body = json.dumps({"object": "whatsapp_business_account", "entry": entries}).encode()
    assert len(body) > 3_000_000
    assert (cloud.notify(body), cloud.notify(body)) == (200, 200)

    receiver.wait(1000)
    wait_for(lambda: not cloud.deliveries(status="pending"), "all deliveries")
    ids = sorted(event["data"]["wa_message_id"] for event in receiver.events())
    assert ids == sorted(f"m{n}" for n in range(1000))


def test_a_body_past_the_limit_is_refused(cloud):
    assert cloud.notify(b" " * (4 * 2**20 + 1)) == 413
