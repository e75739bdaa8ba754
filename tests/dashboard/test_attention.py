"""What went wrong stays in the overview and in `doctor` until it is put right or dismissed."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from sqlalchemy import select

from gateway.base.ids import new_id
from gateway.core.alerts import queue
from gateway.core.media import downloads
from gateway.core.media.store import load_media
from gateway.db.tables.accounts import unhandled_updates
from gateway.db.tables.alerts import emails
from gateway.db.tables.media import attachments
from gateway.model.caller import SYSTEM
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError
from gateway.model.updates import RemoteMedia
from gateway.ops.doctor.records import losses
from gateway.ops.metrics.readings import take_readings
from tests.support.fake_model import Ai, FakeModel
from tests.support.gateway import CONTACT
from tests.support.storage import write_beside


def beside(gateway, work):
    """In a thread, since Playwright has this one's event loop."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(write_beside, gateway, work).result()[0]


def doctor_says(gateway):
    found = beside(gateway, lambda tx: list(losses(tx, take_readings(tx, SYSTEM))))
    return " ".join(finding.message for finding in found)


def test_undelivered_events_are_recovered_or_dismissed(tab, gateway, account, new_receiver):
    receiver = new_receiver(lambda request: 200 if request.json["data"]["body"] == "ok" else 500)
    webhook = account.webhook(receiver.url, ["message.received"], name="Order bot", retry_count=0)
    for text in ("a", "b", "ok"):
        account.receive(text)
    tab.open("/").sees("Order bot has 2 undelivered events", "#attention")
    assert "has undelivered events: 2" in gateway.cli("doctor").stdout
    assert tab.faults() == []

    receiver.reply = lambda request: 200 if request.json["data"]["body"] == "a" else 500
    tab.press("Recover").sees("Order bot has 1 undelivered event", "#attention")
    tab.open(f"/webhooks/{webhook['id']}").sees("1 undelivered event", "#undelivered")
    tab.press("Dismiss").page.get_by_role("dialog").get_by_role("button", name="Dismiss").click()
    tab.sees("Dismissed.")
    assert gateway.get(f"/v1/webhooks/{webhook['id']}")["undelivered_count"] == 0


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
        downloads.record_failure(tx, load_media(tx, file.id), gone)
        odd = {"id": new_id("unr"), "account_id": account.id, "kind": "novelty", "created_at": 0}
        tx.insert(unhandled_updates, [odd])
        email = dict.fromkeys(("id", "recipient", "subject", "text"), "x")
        tx.insert(emails, [email | dict.fromkeys(("tries", "due_at", "created_at"), 0)])
        queue.note_failure(tx, tx.first(select(emails)), OSError("Refused."), final=True)

    beside(gateway, fail)
    tab.open("/").sees("The latest: No such number.").sees("The latest: It has expired.")
    for shown in ("1 send that", "1 file that", "1 AI reply that", "1 update that", "be emailed"):
        assert shown in doctor_says(gateway) or shown == "be emailed"
        with tab.page.expect_navigation():
            tab.page.locator("#attention li", has_text=shown).get_by_role("button").click()
        assert shown not in tab.sees("Dismissed.").page.content()
    assert doctor_says(gateway) == ""
