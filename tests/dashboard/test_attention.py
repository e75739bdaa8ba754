"""What went wrong stays in the overview and in `doctor` until it is put right or dismissed."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from gateway.base.ids import new_id
from gateway.core.alerts.problems import KINDS
from gateway.core.jobs import failed_items
from gateway.core.media import downloads
from gateway.core.media.store import load_media
from gateway.db.tables.accounts import unhandled_updates
from gateway.db.tables.media import attachments
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError
from gateway.model.updates import RemoteMedia
from gateway.ops.doctor.records import records
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.storage import write_beside


def beside(gateway, work):
    """In a thread, since Playwright has this one's event loop."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(write_beside, gateway, work).result()[0]


def doctor_says(gateway):
    found = [each for each in beside(gateway, records) if each.topic != "Backup"]
    return " ".join(each.message for each in found if each.level != "ok")


@pytest.mark.slow
def test_undelivered_events_are_recovered_or_dismissed(tab, gateway, account, new_receiver):
    receiver = new_receiver(lambda request: 200 if request.json["data"]["body"] == "ok" else 500)
    webhook = account.webhook(receiver.url, ["message.received"], name="Order bot", retry_count=0)
    for text in ("a", "b", "ok"):
        account.receive(text)
    tab.open("/").sees("Order bot has 2 undelivered events", "#attention")
    assert "has 2 undelivered events" in gateway.cli("doctor").stdout
    assert tab.faults() == []
    tab.follow("Order bot has 2 undelivered events").sees("The receiver answered 500.", "#items")
    assert tab.faults() == []

    receiver.reply = lambda request: 200 if request.json["data"]["body"] == "a" else 500
    tab.press("Recover").sees("Order bot has 1 undelivered event", "#attention")
    tab.open(f"/webhooks/{webhook['id']}").sees("1 undelivered event", "#undelivered")
    tab.press("Dismiss").page.get_by_role("dialog").get_by_role("button", name="Dismiss").click()
    tab.sees("Dismissed.")
    assert gateway.get(f"/v1/webhooks/{webhook['id']}")["undelivered_count"] == 0


@pytest.mark.slow
def test_other_failures_show_until_they_are_dismissed(tab, gateway, account):
    gateway.post(f"{account.path}/sandbox/failures", {"to": CONTACT, "title": "No such number."})
    account.wait_message(account.send(), "failed")
    with closing(FakeModel()) as model:
        ai = Ai(account, model)
        model.script = [401]
        message_id = ai.ask(status="failed")["in_reply_to"]

    def fail(tx):
        file = downloads.expect(tx, account.id, RemoteMedia(source="x"), at_once=False)
        tx.insert(attachments, [{"message_id": message_id, "media_id": file.id}])
        gone = ConnectorError("refused", Failure(code="media_expired", title="It has expired."))
        downloads.record_failure(gone, tx, load_media(tx, file.id))
        odd = {"id": new_id("unr"), "account_id": account.id, "kind": "novelty", "created_at": 0}
        tx.insert(unhandled_updates, [odd])
        failed_items.note(tx, "chatwoot", message_id, "Refused.")

    beside(gateway, fail)
    tab.open("/").sees("The latest: No such number.").sees("The latest: It has expired.")
    tab.follow(f"{account.read()['name']} has 1 send that failed or was interrupted")
    tab.follow("No such number.").sees("No such number.", "#messages")
    for kind in ("failed_downloads", "failed_ai_replies"):
        tab.open(f"/problems/{kind}?about={account.id}").page.locator("#items a").click()
        tab.page.wait_for_url(f"**/inbox/{account.id}?at={message_id}*")
    tab.open("/")
    for shown in ("1 send that", "1 file that", "1 AI reply that", "1 update that", "1 item aside"):
        assert shown in doctor_says(gateway)
        with tab.page.expect_navigation():
            tab.page.locator("#attention li", has_text=shown).get_by_role("button").click()
        assert shown not in tab.sees("Dismissed.").page.content()
    assert doctor_says(gateway) == ""


def test_a_list_takes_any_address(tab, gateway):
    for name in (*KINDS, "nothing"):
        has_list = name in KINDS and KINDS[name].items is not None
        for query in ("", "?about=msg_%00%3Cb%3E&cursor=%00"):
            answer = tab.page.request.get(f"{gateway.url}/problems/{name}{query}")
            assert answer.status == (200 if has_list else 404)
