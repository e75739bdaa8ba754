"""What ends without a success is counted until it gets one, and `catch_up` sends it again."""

import pytest
from sqlalchemy import create_engine, func, select, update

from gateway.base import clock
from gateway.base.errors import Forbidden
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.events.log import NewEvent, emit
from gateway.core.jobs import failed_items
from gateway.db.migrate import upgrade
from gateway.db.schema import whole_schema
from gateway.db.tables.access import admins
from gateway.db.tables.alerts import emails
from gateway.db.tables.webhooks import deliveries, webhooks
from gateway.db.transaction import Transaction
from gateway.model.caller import SYSTEM, Caller
from gateway.model.events import CATALOGUE
from gateway.ops import retention
from gateway.ops.problems.emails import mail_due
from gateway.ops.subscribers import SUBSCRIBERS
from gateway.webhooks import catch_up, leases, recovery, service, undelivered
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.outcomes import record
from gateway.webhooks.queries import get_webhook
from gateway.webhooks.replay import retry_delivery, send_test
from tests.db.make_release_fixture import RELEASES
from tests.support.gateway import CONTACT
from tests.support.processes import free_port
from tests.support.waiting import wait_for

WEBHOOK = "wh_1"


class Bot:
    """One webhook and its receiver, with a clock that the test moves."""

    def __init__(self, connection):
        given = {"GATEWAY_RETRY_SCHEDULE": "1s,1h", "GATEWAY_SMTP_URL": "smtp://127.0.0.1:9"}
        tx = self.tx = Transaction(connection, parse_settings(given), Keys("secret"))
        tx.subscribers = SUBSCRIBERS
        whole_schema().create_all(connection)
        admin = {c.name: 0 for c in admins.c if not c.nullable} | {"id": "adm_1", "email": "a@b.c"}
        tx.insert(admins, [admin | {"role": "admin"}])
        row = {"id": WEBHOOK, "name": "bot", "url": "https://a.example", "events": ["call.*"]}
        row |= {"sealed_secret": tx.keys.seal(""), "sealed_headers": tx.keys.seal({})}
        row |= {"retry_count": 0, "timeout_seconds": 1, "retry_on": "any", "failure_count": 0}
        row |= {"gets_qr_codes": True, "ordered": False, "regrouping": False, "format": "gateway"}
        tx.insert(webhooks, [row | {"created_at": 0, "updated_at": 0}])
        self.wait(clock.MINUTE)

    def set(self, **columns):
        self.tx.execute(update(webhooks).values(columns))

    def view(self):
        return get_webhook(self.tx, SYSTEM, None, WEBHOOK)

    def wait(self, duration):
        self.tx.steady += duration
        self.tx.now = clock.to_wall(self.tx.steady)

    def happen(self, amount=1):
        call = NewEvent("call.received", "acc_1", CATALOGUE["call.received"].example, "chat")
        emit(self.tx, [call] * amount)
        return sorted(self.tx.scalars(select(deliveries.c.event_id)))[-amount:]

    def answer(self, status):
        """Gives the events that were tried, until nothing is due. The workers' turns alternate."""
        tried = []
        while True:
            claims = leases.claim(self.tx, {WEBHOOK: 1})
            for leased in (taken := [each for claim in claims for each in claim.leased]):
                code = status(leased.event_id) if callable(status) else status
                outcome = Outcome(delivery=leased, attempt_id="", started_at=0, status_code=code)
                outcome.ended, outcome.error = self.tx.steady, None if code == 200 else "No."
                record(self.tx, [outcome])
                tried.append(leased.event_id)
            if taken:
                continue
            if not [at for _, at in catch_up.due(self.tx) if at <= self.tx.steady]:
                return tried
            catch_up.advance(self.tx, WEBHOOK)

    def hours(self, amount, status):
        tried = []
        for _ in range(amount):
            self.wait(clock.HOUR)
            tried += self.answer(status)
        return tried

    def count(self, table):
        return self.tx.scalar(select(func.count()).select_from(table))


@pytest.fixture
def bot():
    with create_engine("sqlite://").connect() as connection:
        yield Bot(connection)


def test_a_delivery_counts_once_from_its_end_to_its_success(bot):
    bot.set(retry_count=1, retry_on="transient")
    refused, dead = bot.happen(2)
    bot.answer({refused: 404, dead: 500}.get)
    assert bot.view().undelivered_count == 1
    bot.hours(1, 500)
    both = bot.view()
    assert both.undelivered_count == 2

    first = bot.tx.scalar(select(deliveries.c.id).filter_by(event_id=refused))
    for status, count in ((404, 2), (200, 1), (404, 1)):
        retry_delivery(bot.tx, SYSTEM, first)
        assert bot.answer(status) == [refused]
        assert bot.view().undelivered_count == count
    assert both.undelivered_since <= bot.view().undelivered_since


def test_each_episode_has_one_email_at_once(bot):
    def look():
        del bot.tx.jobs["mail_problems", ""]
        mail_due(bot.tx)

    for episode in (1, 2, 3):
        bot.happen(3)
        bot.answer(500)
        look()
        bot.happen()
        bot.answer(500)
        assert (bot.count(emails), ("mail_problems", "") in bot.tx.jobs) == (episode, False)
        if episode == 1:
            recovery.recover_undelivered(bot.tx, SYSTEM, WEBHOOK)
            bot.answer(200)
            look()
        else:
            service.dismiss_undelivered(bot.tx, SYSTEM, None, WEBHOOK)
        assert (bot.view().undelivered_count, bot.view().undelivered_since) == (0, None)


def test_what_was_dismissed_is_left_alone_until_it_is_asked_for(bot):
    bot.set(catch_up=True)
    bot.happen(2)
    bot.answer(0)
    bot.wait(clock.HOUR)
    catch_up.advance(bot.tx, WEBHOOK)
    service.dismiss_undelivered(bot.tx, SYSTEM, None, WEBHOOK)
    assert len(bot.hours(3, 0)) == 1, "only the probe that had started"
    assert bot.view().undelivered_count == 0

    retry_delivery(bot.tx, SYSTEM, bot.tx.scalar(select(deliveries.c.id)))
    bot.answer(500)
    assert bot.view().undelivered_count == 1


def test_the_recover_button_covers_a_test_event(bot):
    send_test(bot.tx, SYSTEM, None, WEBHOOK, None)
    bot.answer(500)
    assert bot.view().undelivered_since
    recovery.recover_undelivered(bot.tx, SYSTEM, WEBHOOK)
    bot.answer(200)
    assert bot.view().undelivered_count == 0


def test_retention_keeps_what_is_undelivered_until_it_is_dismissed(bot, monkeypatch):
    dead, fine = bot.happen(2)
    bot.answer({dead: 500, fine: 200}.get)
    monkeypatch.setattr(retention, "_days_ago", lambda tx, days: tx.steady)
    retention._prune_events(bot.tx, "")
    assert bot.tx.scalars(select(deliveries.c.event_id)) == [dead]
    service.dismiss_undelivered(bot.tx, SYSTEM, None, WEBHOOK)
    retention._prune_events(bot.tx, "")
    assert bot.count(deliveries) == 0


def test_without_catch_up_the_dead_stay_dead(bot):
    bot.happen()
    bot.answer(0)
    fresh = bot.happen()
    assert bot.hours(3, 200) == fresh


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("down", [0, 404, 500, 502, 503])
def test_after_a_night_everything_arrives_oldest_first(bot, monkeypatch, ordered, down):
    monkeypatch.setattr(catch_up, "_AT_ONCE", 3)
    bot.set(catch_up=True, ordered=ordered)
    missed = bot.happen(10)
    bot.answer(down)
    probes = bot.hours(8, down)
    assert probes == (missed[:1] * 8 if down in (0, 502) else sorted(missed[:4] * 2))
    assert bot.view().failure_count == 10

    bot.wait(clock.HOUR - 1)
    assert bot.answer(200) == []
    arrived = bot.hours(1, 200)
    assert sorted(arrived) == missed
    assert arrived[1:] == sorted(arrived[1:])
    assert bot.view().undelivered_count == 0


def test_on_an_ordered_webhook_the_dead_go_before_what_waits(bot, monkeypatch):
    monkeypatch.setattr(catch_up, "_AT_ONCE", 2)
    bot.set(catch_up=True, ordered=True)
    missed = bot.happen(5)
    bot.answer(0)
    first, *waiting = bot.happen(3)
    assert bot.answer(200) == [first, *missed, *waiting]


@pytest.mark.parametrize("traffic", [False, True])
def test_a_dead_delivery_that_cannot_be_queued_holds_up_no_other(bot, monkeypatch, traffic):
    monkeypatch.setattr(catch_up, "_AT_ONCE", 2)
    bot.set(catch_up=True, ordered=True)
    missed = bot.happen(5)
    bot.answer(0)
    bad = missed.pop(2 if traffic else 0)
    bot.tx.connection.exec_driver_sql(
        f"CREATE TRIGGER refuse BEFORE UPDATE ON deliveries WHEN OLD.event_id = '{bad}' "
        "BEGIN SELECT RAISE(ABORT, 'refused'); END"
    )
    fresh = bot.happen(2) if traffic else []
    assert bot.hours(1, 200) == [*fresh[:1], *missed, *fresh[1:]]
    assert bot.view().undelivered_count == 1
    assert failed_items.count_by_job(bot.tx) == {"catch_up": 1}


@pytest.mark.parametrize(("traffic", "attempts"), [(False, 2 + 3), (True, 2 + 3 * 2)])
def test_a_delivery_gets_three_more_rounds_at_most(bot, traffic, attempts):
    bot.set(catch_up=True, retry_count=1)
    [poison] = bot.happen()
    tried = []
    for _ in range(12):
        if traffic:
            bot.happen()
        bot.wait(clock.MINUTE if traffic else clock.HOUR)
        tried += bot.answer(lambda event_id: 500 if event_id == poison else 200)
    assert tried.count(poison) == attempts
    assert bot.view().undelivered_count == 1


@pytest.mark.parametrize("catches_up", [False, True])
def test_a_keebai_webhook_that_catches_up_outlasts_a_night(bot, catches_up):
    bot.happen(50)
    bot.set(format="keebai", catch_up=catches_up)
    bot.answer(0)
    assert bot.view().is_active == catches_up


def test_catching_up_is_no_way_to_read_old_events(bot):
    bot.happen()
    bot.answer(500)
    manager = Caller("tok_1", "bot", False, frozenset({"webhooks:manage"}))
    elsewhere, on = {"url": "https://b.example"}, {"catch_up": True}
    for first, second in ((on, elsewhere), (elsewhere, on)):
        bot.set(catch_up=False, url="https://a.example")
        bot.set(**service._as_columns(bot.tx, manager, bot.tx.first(select(webhooks)), first))
        with pytest.raises(Forbidden):
            service._as_columns(bot.tx, manager, bot.tx.first(select(webhooks)), second)


def test_what_ended_before_the_upgrade_counts():
    with create_engine("sqlite://").connect() as connection:
        connection.connection.executescript((RELEASES / "0.1.0.sql").read_text())
        tx = Transaction(connection, parse_settings({}), Keys("secret"))
        webhook_id = tx.scalar(select(func.min(webhooks.c.id)))
        ends = [("dead", None), ("failed", None), ("failed", 1), ("success", None)]
        for number, (status, next_attempt_at) in enumerate(ends):
            row = {"id": f"dlv_{number}", "webhook_id": webhook_id, "event_id": f"evt_{number}"}
            row |= {"event_type": "", "account_id": "", "attempts": 1, "created_at": 0}
            tx.insert(deliveries, [row | {"status": status, "next_attempt_at": next_attempt_at}])
        upgrade(tx)
        webhook = tx.first(select(webhooks).filter_by(id=webhook_id))
        counted = tx.scalars(select(deliveries.c.id).where(undelivered.of(webhook)))
        assert (webhook.undelivered_count, sorted(counted)) == (2, ["dlv_0", "dlv_1"])


def count_is(gateway, path, count):
    return wait_for(lambda: (now := gateway.get(path))["undelivered_count"] == count and now, path)


def test_the_count_follows_erasure_recovery_and_dismissal(gateway, account, new_receiver):
    receiver = new_receiver(lambda request: 200 if request.json["data"]["body"] == "ok" else 500)
    webhook = account.webhook(receiver.url, ["message.received"], retry_count=0)
    path = f"{account.path}/webhooks/{webhook['id']}"
    account.receive("erased", "15550100777")
    for text in ("first", "second", "ok"):
        account.receive(text, CONTACT)
    count_is(gateway, path, 3)
    assert "UNDELIVERED" in gateway.cli("webhooks", "list").stdout
    metric = f'wa_gateway_deliveries_undelivered{{webhook_id="{webhook["id"]}"}} 3.0'
    assert metric in gateway.request("GET", "/metrics").text

    gateway.post("/v1/contacts/erase", {"contact": "15550100777", "account_id": account.id})
    since = count_is(gateway, path, 2)["undelivered_since"]
    assert since == receiver.wait_event("message.received", body="first")["timestamp"]

    receiver.reply = lambda request: 200 if request.json["data"]["body"] == "first" else 500
    gateway.post(f"{path}/recover", {"since": since})
    count_is(gateway, path, 1)
    wait_for(lambda: [each["attempts"] for each in account.deliveries(status="dead")] == [2])
    assert '"undelivered_count": 0' in gateway.cli("webhooks", "dismiss", "--json").stdout


def test_a_bot_that_comes_back_gets_its_messages(new_gateway, new_receiver):
    gateway, port = new_gateway().start(), free_port()
    account = gateway.account()
    webhook = account.webhook(f"http://127.0.0.1:{port}", ["message.received"])
    path = f"/v1/webhooks/{webhook['id']}"
    for text in "abc":
        account.receive(text)
    count_is(gateway, path, 3)
    assert gateway.cli("webhooks", "catch-up").returncode == 0
    gateway.stop()
    receiver = new_receiver(port=port)
    gateway.start()
    count_is(gateway, path, 0)
    assert sorted(event["data"]["body"] for event in receiver.events()) == ["a", "b", "c"]


@pytest.mark.parametrize("until", [None, "2999-01-01"])
def test_nothing_is_missed_between_a_recovery_and_turning_on(gateway, account, receiver, until):
    webhook = account.webhook(receiver.url, ["message.received"], is_active=False, ordered=True)
    path = f"/v1/webhooks/{webhook['id']}"
    account.receive("before")
    gateway.post(f"{path}/recover", {"since": webhook["created_at"], "until": until})
    wait_for(lambda: gateway.get(f"{path}/recoveries")["data"][0]["status"] == "done")
    account.receive("between")
    gateway.patch(path, {"is_active": True})
    account.receive("after")
    assert [each.json["data"]["body"] for each in receiver.wait(3)] == [
        "before",
        "between",
        "after",
    ]
    assert gateway.get(f"{path}/recoveries")["data"][0]["deliveries_queued"] == 2
