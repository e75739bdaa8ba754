"""Who goes first, and when: priorities, typing and schedules, on the virtual clock."""

import pytest
from sqlalchemy import update

from gateway.base import clock
from gateway.base.errors import Invalid
from gateway.base.settings import parse_settings
from gateway.core.accounts.queries import load_account
from gateway.core.messages import opt_outs
from gateway.core.messages.queries import get_chat
from gateway.core.sending import estimates, queue
from gateway.core.sending.send_times import read_send_at
from gateway.db import steady_time
from gateway.db.tables.messages import chats
from gateway.model import updates as u
from gateway.model.caller import SYSTEM
from gateway.model.commands import ShowTyping
from gateway.model.content import Content
from gateway.model.failures import later, refused
from gateway.ops.queues import send_backlogs
from gateway.ops.retention import _prune_messages
from tests.core.sending.test_sender import ANA, BEN, HIDDEN, WITHDRAWN, Shop, seen


class Busy(Shop):
    """One send every two seconds. Typing shows in `tries` too."""

    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.change(sends_per_minute=30)

    async def perform(self, account_id, command):
        if not isinstance(command, ShowTyping):
            return await super().perform(account_id, command)
        self.tries.append(("typing", self.elapsed / 1000))
        raise refused("unsupported", "Typing cannot be shown here.")

    def write_as(self, origin, body, chat=ANA, **options):
        outgoing = queue.Outgoing(chat, Content(type="text", body=body), origin, **options)
        (message,) = queue.enqueue_all(self.tx, self.account, [outgoing])
        self.commit()
        return message

    def notices(self, amount):
        for number in range(amount):
            self.queue(f"n{number}", f"155502{number:05}@s.whatsapp.net")

    def broadcast(self, body, chat):
        return self.write_as("broadcast", body, chat, broadcast_id="brd_1", promotional=True)

    def schedule(self, body, seconds, **options):
        return self.queue(body, send_at=self.tx.now + seconds * 1000, **options)

    def customer_writes(self, chat, minutes_ago=0):
        message = seen(f"from {chat}", chat)
        message.sent_at = self.tx.now - minutes_ago * clock.MINUTE
        self.hear(message)

    def step_clock(self, monkeypatch, milliseconds):
        before = clock.now
        monkeypatch.setattr(clock, "now", lambda: before() + milliseconds)

    def wait(self, milliseconds):
        super().wait(milliseconds)
        clock.skew()

    def order(self, seconds, meanwhile=None):
        return [body for body, _ in self.work(seconds, meanwhile)]


@pytest.fixture
def shop(monkeypatch):
    with Busy.opened(monkeypatch) as shop:
        yield shop


@pytest.mark.parametrize("origin", ["dashboard", "chatwoot", "ai"])
def test_a_reply_takes_the_next_free_place(shop, origin):
    shop.notices(5)
    tries = shop.work(7, {2.5: lambda: shop.write_as(origin, "reply")})
    assert tries == [("n0", 0), ("n1", 2), ("reply", 4), ("n2", 6)]


def test_a_send_is_a_reply_for_an_hour_after_the_customer_wrote_and_broadcasts_go_last(shop):
    shop.customer_writes(ANA, minutes_ago=61)
    shop.customer_writes(BEN, minutes_ago=59)
    shop.broadcast("offer", HIDDEN)
    shop.notices(1)
    shop.queue("ana")
    shop.queue("ben", BEN)
    assert shop.order(9) == ["ben", "n0", "ana", "offer"]


def test_a_reply_takes_its_chats_earlier_sends_along_and_passes_a_broadcast(shop):
    shop.notices(2)
    shop.broadcast("offer", ANA)
    shop.queue("a1")
    shop.queue("a2")
    reply = shop.write_as("dashboard", "reply")
    account = load_account(shop.tx, shop.account.id)
    assert estimates.leaving_times(shop.tx, account, ANA)[reply.message_id] == shop.tx.now + 4000
    assert shop.order(13) == ["a1", "a2", "reply", "n0", "n1", "offer"]


def test_a_broadcast_that_is_put_off_holds_up_no_reply(shop):
    shop.answers["offer"] = [later(1, "Busy.", 60)]
    shop.broadcast("offer", ANA)
    assert shop.work(9, {0.5: lambda: shop.write_as("ai", "reply")}) == [("offer", 0), ("reply", 2)]


def test_a_reply_costs_the_same_behind_any_queue(shop):
    def steps_of_a_reply():
        steps, sqlite = [], shop.tx.connection.connection.driver_connection
        sqlite.set_progress_handler(lambda: steps.append(1), 10)
        shop.write_as("dashboard", "reply")
        (send,) = queue.start_sends(shop.tx, shop.account.id, 1)
        queue.record_outcomes(shop.tx, shop.account.id, [(send, refused(1, "No."))])
        queue.next_due(shop.tx, shop.account.id)
        sqlite.set_progress_handler(None, 0)
        return len(steps)

    shop.notices(2)
    shop.queue("first")
    short = steps_of_a_reply()
    notice = queue.Outgoing(ANA, Content(type="text", body="notice"), "api")
    others = [notice._replace(chat_id=f"155503{n:05}@s.whatsapp.net") for n in range(1000)]
    queue.enqueue_all(shop.tx, shop.account, [notice] * 1000 + others)
    assert steps_of_a_reply() < short * 1.3


def test_typing_comes_first_and_neither_stops_others_nor_loses_its_place(shop):
    shop.queue("typed", typing_seconds=5)
    shop.notices(4)
    assert shop.work(9) == [("typing", 0), ("n0", 2), ("n1", 4), ("typed", 6), ("n2", 8)]


def test_a_restart_while_typing_loses_nothing(shop):
    shop.change(sends_per_minute=None)
    shop.queue("typed", typing_seconds=3)
    shop.work(1)
    assert shop.work(5) == [("typing", 0), ("typed", 3)]


def test_a_schedule_holds_up_nothing_and_joins_the_end_of_its_chats_queue(shop):
    shop.schedule("second", 31)
    shop.schedule("first", 30)
    shop.queue("now")
    assert shop.stored() == {"second": "scheduled", "first": "scheduled", "now": "queued"}
    shop.work(15)
    assert get_chat(shop.tx, SYSTEM, shop.account.id, ANA).last_message.body == "now"
    assert shop.work(25) == [("now", 0), ("first", 30), ("second", 32)]


def test_a_cancelled_schedule_never_leaves(shop):
    assert queue.withdraw(shop.tx, [shop.schedule("never", 5)], WITHDRAWN)
    assert (shop.work(20), shop.told()) == ([], ["failed never"])


def test_expiry_counts_from_the_scheduled_time(shop):
    shop.schedule("in time", 100, lifetime=20_000)
    shop.schedule("stale", 50, lifetime=20_000)
    shop.wait(110_000)
    assert shop.order(5) == ["in time"]
    assert shop.told() == ["failed stale", "sent in time"]


def test_a_scheduled_answer_does_not_mark_the_chat_as_read(shop):
    shop.customer_writes(ANA)
    shop.write_as("dashboard", "later", send_at=shop.tx.now + 5000)
    assert shop.order(9) == ["later"]
    assert get_chat(shop.tx, SYSTEM, shop.account.id, ANA).unread_count == 1


def test_a_clock_that_is_ahead_for_a_moment_sends_and_expires_nothing(shop, monkeypatch):
    shop.schedule("reminder", 100)
    steps = {5: 400 * clock.DAY, 45: -400 * clock.DAY}
    meanwhile = {at: lambda by=by: shop.step_clock(monkeypatch, by) for at, by in steps.items()}
    assert shop.work(110, meanwhile) == [("reminder", 100)]


@pytest.mark.parametrize(("step", "leaves_at"), [(3600, 70), (-100, 300)])
def test_a_schedule_follows_a_clock_that_was_corrected(shop, monkeypatch, step, leaves_at):
    shop.schedule("reminder", 200)
    meanwhile = {5: lambda: shop.step_clock(monkeypatch, step * 1000)}
    assert shop.work(310, meanwhile) == [("reminder", leaves_at)]


def test_after_a_boot_a_schedule_waits_for_the_clock_but_a_new_reply_does_not(shop, monkeypatch):
    shop.schedule("reminder", 1)
    shop.wait(5000)
    booted = shop.tx.steady
    monkeypatch.setattr(
        steady_time, "is_of_unknown_age", lambda at: at < booted and shop.elapsed < 60_000
    )
    shop.write_as("ai", "reply")
    assert shop.work(70) == [("reply", 5), ("reminder", 66)]


def test_a_restore_keeps_only_what_is_scheduled_for_later(shop):
    shop.schedule("passed", 5)
    shop.schedule("later", 50)
    shop.wait(10_000)
    queue.give_up_queued(shop.tx, shop.account.id, WITHDRAWN)
    assert shop.stored() == {"passed": "unknown", "later": "scheduled"}
    assert shop.work(60) == [("later", 50)]


def test_retention_counts_from_the_scheduled_time(shop):
    shop.tx.settings = parse_settings({"GATEWAY_MESSAGE_RETENTION_DAYS": "30"})
    shop.queue("old")
    shop.schedule("reminder", 40 * 86_400)
    shop.work(5)
    shop.wait(40 * clock.DAY)
    shop.work(5)
    _prune_messages(shop.tx, "")
    assert shop.stored() == {"reminder": "sent"}


def test_the_queues_metrics_leave_out_schedules_and_broadcasts(shop):
    shop.schedule("soon", 7200)
    shop.schedule("later", 99_000)
    shop.broadcast("offer", BEN)
    assert send_backlogs(shop.tx)[shop.account.id][:2] == (0, 0)
    shop.wait(7_203_000)
    queue.release_scheduled(shop.tx, shop.account.id, shop.tx.now)
    assert send_backlogs(shop.tx)[shop.account.id][:2] == (1, 3000)


def test_an_opt_out_counts_until_the_moment_of_leaving_and_only_for_promotions(shop):
    shop.schedule("offer", 5, promotional=True)
    shop.schedule("receipt", 6)
    opt_out = {2: lambda: opt_outs.change(shop.tx, shop.account.id, ANA, True, "manual")}
    assert shop.order(9, opt_out) == ["receipt"]
    assert shop.stored("error")["offer"]["code"] == "opted_out"


def test_a_broadcast_makes_no_chat_and_still_follows_a_learnt_number(shop):
    shop.customer_writes(BEN, minutes_ago=5)
    shop.tx.execute(update(chats).values(last_message_at=1))
    shop.broadcast("to ben", BEN)
    shop.broadcast("offer", HIDDEN)
    shop.hear(u.IdentityLearnt(alias=HIDDEN, id=ANA))
    assert shop.order(5) == ["to ben", "offer"]
    assert shop.stored("chat_id")["offer"] == ANA
    assert [(c.id, c.last_message_at, c.unread_count) for c in shop.tx.all(chats.select())] == [
        (BEN, 1, 1)
    ]


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("2025-06-16T09:00", "offset"),
        ("2025-06-17", "offset"),
        ("tomorrow", "offset"),
        ("2026-07-01T09:00Z", "a year"),
        ("2025-06-01T09:00Z", "has passed"),
    ],
)
def test_a_time_that_cannot_be_meant_is_refused(shop, typed, advice):
    with pytest.raises(Invalid, match=advice):
        read_send_at(shop.tx, typed)
    assert clock.iso(read_send_at(shop.tx, "2025-06-16 09:00-03:00")) == "2025-06-16T12:00:00.000Z"
