"""The send queue, its sender and intake together. Time passes only while all of them wait."""

import asyncio
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest
from sqlalchemy import select, update
from structlog.testing import capture_logs

from gateway.base import topics
from gateway.base.bus import Watch
from gateway.base.errors import Unavailable
from gateway.core.jobs.progress import Progress
from gateway.core.media.store import new_media_row
from gateway.core.receiving.held_updates import ACTOR, due
from gateway.core.receiving.intake import Intake, release_held, take_in
from gateway.core.sending import queue as outbox
from gateway.core.sending.sender import Sender
from gateway.db.tables.accounts import accounts, unhandled_updates
from gateway.db.tables.media import attachments, media
from gateway.db.tables.messages import chats, held_updates, messages
from gateway.db.tables.messages import outbox as send_queue
from gateway.db.transaction import Job
from gateway.model import updates as u
from gateway.model.commands import Sent
from gateway.model.content import Content, Failure, Reaction
from gateway.model.failures import later, refused, unknown
from gateway.model.media import MediaRef
from tests.support.memory import Memory

ANA, BEN, HIDDEN = "15550100001@s.whatsapp.net", "15550100002@s.whatsapp.net", "100000000000001@lid"
OUTAGE = Unavailable("STORAGE_UNAVAILABLE", "The database is away.")
WITHDRAWN = Failure(code="withdrawn", title="No longer wanted.")


class Shop(Memory):
    """Stands in for the runtime. A message's body is also its WhatsApp id. Times are seconds."""

    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.account, self.other = self.add_account("acc_1"), self.add_account("acc_2")
        # By body: what its tries end in, before one succeeds; and how long each takes.
        self.answers, self.takes = {}, {}
        self.tries, self.writes, self.lose_answer_of_write = [], 0, None
        self._watch = Watch()
        self.after_commit, self.releases = [], []
        progress = Progress(self, "node")
        self.runtime = SimpleNamespace(db=self, bus=self, dispatcher=self, progress=progress)

    async def write(self, work, *arguments):
        self.writes += 1
        assert self.writes < 300, "a busy loop"
        await asyncio.sleep(0)
        with self.tx.connection.begin_nested():
            result = work(self.tx, *arguments)
        self.commit()
        if self.writes == self.lose_answer_of_write:
            raise OUTAGE
        return result

    def commit(self):
        if topics.outbox(self.account.id) in self.tx.topics:
            self._watch.fire()
        self.tx.topics.clear()
        self.send_release(self.tx.jobs.pop(Job(ACTOR, self.account.id), None))

    def send_release(self, due_at):
        """As a worker would run the job: a moment after the commit, and only when asked."""

        def release():
            self.releases.append(self.elapsed / 1000)
            self.send_release(release_held(self.tx, self.account.id))

        if due_at is not None:
            asyncio.get_running_loop().call_later(max(due_at - self.tx.steady, 10) / 1000, release)

    @contextmanager
    def watch(self, topic):
        self._watch = Watch()
        yield self._watch

    async def perform(self, account_id, send):
        self.tries.append((body := send.content.body, self.elapsed / 1000))
        await asyncio.sleep(self.takes.get(body, 1))
        answer = (self.answers.get(body) or [Sent(wa_message_id=body)]).pop(0)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def queue(self, body, chat=ANA, account=None, **options):
        content = Content(type="text", body=body)
        outgoing = outbox.Outgoing(chat, content, "api", **options)
        (queued,) = outbox.enqueue_all(self.tx, account or self.account, [outgoing])
        self.commit()
        return queued.message_id

    def hear(self, *updates):
        take_in(self.tx, self.account.id, updates)
        self.commit()

    def change(self, **fields):
        self.tx.execute(update(accounts).filter_by(id=self.account.id).values(fields))

    def work(self, seconds, meanwhile=None, grace=0):
        """Runs a sender. `meanwhile` holds what happens when."""

        async def run():
            for at, action in (meanwhile or {}).items():
                asyncio.get_running_loop().call_later(at, action)
            sender = Sender(self.runtime, self.account.id)
            await asyncio.sleep(seconds)
            await sender.stop(grace)

        self.run(run())
        return self.tries

    def stored(self, column="status"):
        return {row.body: getattr(row, column) for row in self.tx.all(select(messages))}

    def told(self):
        return [f"{name[8:]} {data['body']}" for name, data in self.events("message.")]


@pytest.fixture
def shop(monkeypatch):
    with Shop.opened(monkeypatch) as shop, capture_logs() as logged:
        yield shop
    # The sender would try again, and so hide an error.
    assert [entry for entry in logged if entry["event"] == "job failed, restarting"] == []


def seen(body, chat=ANA, from_me=False):
    party = u.Party(chat)
    return u.MessageSeen(
        wa_message_id=body,
        chat=party,
        sender=None if from_me else party,
        sent_at=1,
        content=Content(type="text", body=body),
        from_me=from_me,
    )


def test_a_chat_sends_one_at_a_time_in_order_and_chats_go_side_by_side(shop):
    shop.queue("theirs", account=shop.other)
    for body, chat in (("a1", ANA), ("a2", ANA), ("b1", BEN)):
        shop.queue(body, chat)
    tries = shop.work(9, {0.5: lambda: shop.queue("b2", BEN), 5: lambda: shop.queue("a3")})
    assert sorted(tries) == [("a1", 0), ("a2", 1), ("a3", 5), ("b1", 0), ("b2", 1)]
    assert shop.told() == ["sent a1", "sent b1", "sent a2", "sent b2", "sent a3"]
    assert (shop.stored()["theirs"], shop.stored("wa_message_id")["a1"]) == ("queued", "a1")
    assert shop.stored("sent_at")["a3"] == shop.tx.now - 3000
    assert shop.writes < 15


def test_no_more_than_64_chats_are_sent_to_at_once(shop):
    for number in range(66):
        shop.queue(str(number), f"155502000{number:02}@s.whatsapp.net")
    shop.takes = {str(number): 5 for number in range(1, 64)}
    assert shop.work(3)[63:] == [("63", 0), ("64", 1), ("65", 2)]


@pytest.mark.parametrize(
    ("account", "gap"), [({"sends_per_minute": 20}, 3), ({"provider": "linked"}, 2)]
)
def test_a_rate_limit_spaces_the_starts_and_a_stall_causes_no_burst(shop, account, gap):
    shop.change(**account)
    for number in range(4):
        shop.queue(str(number), f"1555020000{number}@s.whatsapp.net")
    shop.takes["1"] = 20
    assert shop.work(30) == [("0", 0), ("1", gap), ("2", gap + 20), ("3", 2 * gap + 20)]


def test_what_never_left_is_tried_again_ever_later_and_holds_back_its_own_chat(shop):
    shop.answers["a1"] = [later(1, "Busy.")] * 7 + [OUTAGE, later(1, "Busy.", 2.5)]
    shop.takes["a1"] = 0
    for body, chat in (("a1", ANA), ("a2", ANA), ("b1", BEN)):
        shop.queue(body, chat)
    tries = shop.work(200, {2: lambda: shop.queue("a3")})
    assert [at for body, at in tries if body == "a1"] == [0, 1, 3, 7, 15, 31, 63, 123, 183, 185.5]
    assert shop.told() == ["sent b1", "sent a1", "sent a2", "sent a3"]


def test_what_was_refused_or_may_have_left_is_never_tried_again(shop):
    shop.answers = {"a1": [refused(1, "No.")], "a2": [unknown(2, "Timed out.")]}
    for body in ("a1", "a2", "a3"):
        shop.queue(body)
    assert shop.work(99) == [("a1", 0), ("a2", 1), ("a3", 2)]
    assert shop.told() == ["failed a1", "unknown a2", "sent a3"]
    assert [error and error["code"] for error in shop.stored("error").values()] == [1, 2, None]


@pytest.mark.parametrize(("grace", "end", "stopped_at"), [(0, "unknown", 0.5), (5, "sent", 1)])
def test_a_stop_starts_nothing_new_and_what_it_cuts_off_is_not_repeated(
    shop, grace, end, stopped_at
):
    shop.queue("theirs", account=shop.other)
    outbox.start_sends(shop.tx, shop.other.id, 1)
    shop.queue("a1")
    shop.queue("a2")
    assert shop.work(0.5, grace=grace) == [("a1", 0)]
    assert shop.work(5) == [("a1", 0), ("a2", stopped_at)]
    assert shop.stored() == {"theirs": "queued", "a1": end, "a2": "sent"}


def test_an_idle_sender_stops_at_once(shop):
    shop.work(1, grace=5)
    assert shop.elapsed == 1000


def test_a_commit_whose_answer_is_lost_sends_nothing_twice_and_leaves_nothing_stuck(shop):
    shop.takes["b1"], shop.lose_answer_of_write = 5, 2
    for body, chat in (("a1", ANA), ("a2", ANA), ("a3", ANA), ("b1", BEN)):
        shop.queue(body, chat)
    assert [body for body, _ in shop.work(9)] == ["a1", "b1", "a3"]
    assert shop.told() == ["sent a1", "unknown a2", "sent a3", "sent b1"]


def test_an_offline_account_sends_when_it_is_back_even_if_the_signal_is_lost(shop):
    shop.change(status="disconnected")
    shop.queue("a1")
    assert shop.work(30, {1: lambda: shop.change(status="connected")}) == [("a1", 10)]


def test_a_send_expires_on_time_unless_it_is_under_way(shop):
    shop.takes["b1"], shop.answers["a1"] = 9, [later(1, "Busy.", 60)]
    shop.queue("theirs", account=shop.other, lifetime=1)
    shop.queue("a1", lifetime=4000)
    shop.queue("a2")
    shop.queue("b1", BEN, lifetime=2000)
    assert shop.work(20) == [("a1", 0), ("b1", 0), ("a2", 4)]
    assert shop.stored() == {"theirs": "queued", "a1": "failed", "a2": "sent", "b1": "sent"}
    error = shop.stored("error")["a1"]
    assert (error["code"], error["details"]) == ("expired", "Busy.")


def test_nothing_that_has_expired_is_sent_however_many_there_are(shop):
    stale = outbox.Outgoing(ANA, Content(type="text", body="stale"), "api", lifetime=1000)
    outbox.enqueue_all(shop.tx, shop.account, [stale] * (outbox._EXPIRED_AT_ONCE + 1))
    shop.queue("fresh", lifetime=1001)
    shop.wait(1000)
    assert shop.work(5) == [("fresh", 1)]
    assert "offline" in shop.stored("error")["stale"]["details"]


def test_only_what_still_waits_can_be_withdrawn(shop):
    shop.answers["a1"] = [later(1, "Busy.", 60)]
    shop.takes["b1"], answers = 9, []
    waiting, _, under_way = shop.queue("a1"), shop.queue("a2"), shop.queue("b1", BEN)

    def withdraw():
        answers.extend(outbox.withdraw(shop.tx, [key], WITHDRAWN) for key in (under_way, waiting))
        shop.commit()

    assert shop.work(20, {3: withdraw})[-1] == ("a2", 3)
    assert (answers, shop.told()) == ([False, True], ["failed a1", "sent a2", "sent b1"])


def test_a_reaction_to_what_was_never_sent_fails_and_frees_its_chat(shop):
    shop.answers["a1"] = [refused(1, "No.")]
    reaction = Content(type="reaction", body="👍", reaction=Reaction(emoji="👍"))
    outgoing = outbox.Outgoing(ANA, reaction, "api", shop.queue("a1"))
    outbox.enqueue_all(shop.tx, shop.account, [outgoing])
    shop.queue("a2")
    assert shop.work(5) == [("a1", 0), ("a2", 1)]
    assert shop.told() == ["failed a1", "failed 👍", "sent a2"]


@pytest.mark.parametrize(
    "failure", [later(1, "Busy."), unknown(1, "Timed out."), refused(1, "No.")]
)
def test_a_receipt_knows_better_than_a_call_that_went_wrong(shop, failure):
    shop.answers["a1"] = [failure]
    receipt = u.Receipt(wa_message_id="a1", status="sent", at=1, message_id=shop.queue("a1"))
    shop.queue("a2")
    tries = shop.work(9, {0.5: lambda: shop.hear(receipt)})
    assert ([body for body, _ in tries], shop.told()) == (["a1", "a2"], ["sent a1", "sent a2"])
    assert shop.stored("wa_message_id")["a1"] == "a1"


def test_an_id_that_whatsapp_gives_twice_stays_with_its_first_message(shop):
    shop.answers = {body: [Sent(wa_message_id="same")] for body in ("a1", "b1", "a2")}
    for body, chat in (("a1", ANA), ("b1", BEN), ("a2", ANA)):
        shop.queue(body, chat)
    shop.work(5)
    assert shop.stored("wa_message_id") == {"a1": "same", "b1": None, "a2": None}
    assert shop.told() == ["sent a1", "sent b1", "sent a2"]


def test_two_chats_that_turn_out_to_be_one_send_from_one_queue(shop):
    shop.answers["h1"] = [Sent(wa_message_id="h1", chat=u.Party(ANA))]
    shop.answers["a1"] = [later(1, "Busy.", 60)]
    shop.answers["b1"] = [later(1, "Busy.", 5)]
    shop.takes["a1"] = shop.takes["b1"] = 0
    for body, chat in (("h1", HIDDEN), ("h2", HIDDEN), ("a1", ANA), ("b1", BEN)):
        shop.queue(body, chat)
    assert shop.work(9)[3:] == [("h2", 1), ("a1", 2), ("b1", 5)]
    assert shop.stored("chat_id")["h1"] == ANA


def test_an_echo_and_a_receipt_that_overtake_the_answer_find_their_send(shop):
    shop.queue("a1")
    early = seen("a1", from_me=True), u.Receipt(wa_message_id="a1", status="delivered", at=1)
    shop.work(5, {0.5: lambda: shop.hear(*early)})
    assert (shop.told(), shop.stored("origin")) == (["sent a1", "delivered a1"], {"a1": "api"})


def test_a_chats_updates_wait_behind_an_echo_and_other_chats_do_not(shop):
    shop.queue("a1")

    def hear():
        shop.hear(seen("Cancel?", from_me=True), seen("Yes"), seen("b1", BEN, from_me=True))
        shop.hear(seen("Please"), seen("b2", BEN))

    shop.work(5, {0.5: hear})
    expected = ["sent b1", "received b2", "sent a1", "sent Cancel?"]
    assert shop.told() == [*expected, "received Yes", "received Please"]


def test_a_large_report_goes_in_several_writes_and_a_bad_update_costs_only_itself(
    shop, monkeypatch
):
    monkeypatch.setattr("gateway.core.receiving.intake._COST_OF_A_WRITE", 16)
    shop.refuse("INSERT", messages, "NEW.body = '3'")
    shop.run(Intake(shop).report("acc_1", [seen(str(number)) for number in range(20)]))
    assert shop.told() == [f"received {number}" for number in range(20) if number != 3]
    (kept,) = shop.tx.scalars(select(unhandled_updates.c.raw))
    # Two pieces, of which the first is written twice.
    assert (kept["wa_message_id"], shop.writes) == ("3", 3)


def test_reports_that_gather_are_stored_together_and_a_deleted_accounts_are_dropped(shop):
    intake = Intake(shop)
    reports = [("acc_1", [seen("1")]), ("acc_gone", [seen("x")]), ("acc_2", [seen("2")])]
    reports += [("acc_1", [seen("1"), seen("3")])]

    async def report():
        await asyncio.gather(*(intake.report(*each) for each in reports))
        await intake.report("acc_1", [])

    shop.run(report())
    assert (shop.stored("account_id"), shop.writes) == (
        {"1": "acc_1", "3": "acc_1", "2": "acc_2"},
        1,
    )


def test_each_kind_of_update_has_its_effect_once(shop):
    ana, group = u.Party(ANA), u.Party("1203630001@g.us", name="Team")
    template = {"template_id": "1", "name": "hi", "language": "en", "reason": None}
    updates = [
        seen("1", HIDDEN),
        u.IdentityLearnt(alias=HIDDEN, id=ANA),
        u.MessageEdited(wa_message_id="1", chat=ana, sender=ana, body="2", at=2),
        u.MessageDeleted(wa_message_id="1", chat=ana, sender=ana, at=3),
        u.ChatChanged(chat=group, at=1),
        u.MembershipChanged(chat=group, action="added", participants=[ana], actor=None, at=1),
        u.CallOffered(call_id="c", caller=ana, at=1),
        u.TemplateStatusChanged(status="APPROVED", at=1, **template),
        u.AccessChanged(granted=False, at=1, reason="removed"),
    ]
    shop.hear(*updates, *updates, u.Unhandled(kind="odd"))
    assert [name for name, _ in shop.events()] == [
        "chat.created",
        "message.received",
        "chat.updated",
        "message.edited",
        "message.deleted",
        "chat.created",
        "group.participant_added",
        "call.received",
        "template.status_updated",
        "connection.disconnected",
    ]
    assert shop.tx.scalars(select(unhandled_updates.c.kind)) == ["odd"]


def test_after_a_disconnect_a_connector_can_only_report_that_it_was_revoked(shop):
    shop.hear(u.ConnectionChanged(status="disconnected"))
    shop.change(wanted=False)
    shop.hear(u.ConnectionChanged(status="connected"))
    shop.hear(u.ConnectionChanged(status="error", revoked=True))
    assert [name for name, _ in shop.events()] == ["connection.disconnected", "connection.error"]


def test_each_send_has_its_own_back_off(shop):
    shop.answers = {"a1": [later(1, "Busy.")] * 4, "b1": [later(1, "Busy.")]}
    shop.queue("a1")
    tries = shop.work(30, {12: lambda: shop.queue("b1", BEN)})
    assert [at for body, at in tries if body == "b1"] == [12, 14]


def test_a_queued_send_has_the_wall_clocks_time_and_keeps_its_file_from_clean_up(shop):
    file = MediaRef(id="med_1", mime_type="image/png", filename=None, size=1)
    shop.tx.insert(media, [new_media_row(shop.tx, shop.account.id, file)])
    image = outbox.Outgoing(ANA, Content(type="image"), "api", media=file)
    outbox.enqueue_all(shop.tx, shop.account, [image])
    assert shop.tx.scalars(select(attachments.c.media_id)) == ["med_1"]
    times = select(messages.c.created_at, chats.c.last_message_at).join(chats, chats.c.id == ANA)
    assert tuple(shop.tx.first(times)) == (shop.tx.now, shop.tx.now)


def test_joining_two_waiting_lines_leaves_a_first_message_and_another_account_alone(shop):
    shop.queue("theirs", account=shop.other)
    shop.queue("h1", HIDDEN)
    shop.queue("a1")
    shop.hear(u.IdentityLearnt(alias=HIDDEN, id=ANA))
    assert shop.work(5) == [("h1", 0), ("a1", 1)]
    assert len(outbox.start_sends(shop.tx, shop.other.id, 9)) == 1


def test_a_held_receipt_waits_for_the_sends_before_it_and_for_no_later_one(shop):
    shop.takes = {"a1": 3, "c1": 1, "b1": 30}
    shop.queue("a1")
    shop.queue("c1", HIDDEN)
    receipt = u.Receipt(wa_message_id="a1", status="read", at=1)
    shop.work(9, {0.5: lambda: shop.hear(receipt), 2: lambda: shop.queue("b1", BEN)})
    assert shop.told() == ["sent c1", "sent a1", "delivered a1", "read a1"]


def test_the_sender_of_a_deleted_account_sends_nothing_more(shop):
    shop.queue("a1")
    shop.queue("a2")
    assert shop.work(30, {0.5: lambda: shop.change(deleted_at=1)}) == [("a1", 0)]


def test_updates_are_held_by_account_and_released_chat_by_chat(shop):
    shop.queue("theirs", HIDDEN, account=shop.other)
    outbox.start_sends(shop.tx, shop.other.id, 1)
    take_in(shop.tx, shop.other.id, [seen("their echo", HIDDEN, from_me=True)])
    shop.takes["b1"] = 3
    for body, chat in (("a1", ANA), ("b1", BEN)):
        shop.queue(body, chat)
    plain = seen("at once"), seen("ours", HIDDEN, from_me=True)
    echoes = seen("to Ana", from_me=True), seen("to Ben", BEN, from_me=True)
    shop.work(5, {0.5: lambda: shop.hear(*plain, *echoes)})
    sent = ["ours", "a1", "to Ana", "b1", "to Ben"]
    assert shop.told() == ["received at once", *(f"sent {body}" for body in sent)]


def test_a_steady_stream_of_sends_holds_an_update_only_for_the_send_that_it_met(shop):
    for number in range(9):
        shop.queue(f"a{number}")
    meanwhile = {
        0.5: lambda: shop.hear(seen("echo", from_me=True)),
        # The next send has started, and the job has not run yet.
        1.005: lambda: shop.hear(seen("reply"), seen("a1", from_me=True), seen("last")),
        2.5: lambda: shop.hear(seen("at once")),
    }
    shop.work(3.5, meanwhile)
    first, second = ["sent a0", "sent echo", "received reply"], ["sent a1", "received last"]
    assert shop.told() == [*first, *second, "received at once", "sent a2"]
    assert shop.releases == [1.01, 2.01]


def test_sends_cause_no_job_while_no_update_waits_for_them(shop):
    shop.answers["a1"] = [later(1, "Busy.")]
    shop.hear(u.Receipt(wa_message_id="never", status="read", at=1))
    shop.queue("a1")
    shop.work(9)
    assert (shop.told(), shop.releases, due(shop.tx)) == (["sent a1"], [], [])


@pytest.mark.parametrize("end", ["sent", "postponed", "unrecordable", "merged"])
def test_an_update_is_not_due_during_its_send_and_is_released_however_that_ends(shop, end):
    shop.answers["h1"] = {
        "postponed": [later(1, "Busy.", 60)],
        "merged": [Sent(wa_message_id="h1", chat=u.Party(ANA))],
    }.get(end)
    if end == "unrecordable":
        shop.refuse("UPDATE", messages, "NEW.wa_message_id = 'h1'")
    shop.queue("h1", HIDDEN)
    meanwhile = []
    echo = seen("echo", HIDDEN, from_me=True)
    shop.work(2, {0.5: lambda: shop.hear(echo), 0.9: lambda: meanwhile.append(due(shop.tx))})
    assert (meanwhile, shop.releases, shop.told()[-1]) == ([[]], [1.01], "sent echo")


def test_many_held_updates_are_released_in_batches_and_in_order(shop):
    shop.queue("a1")
    replies = [seen(str(number)) for number in range(250)]
    shop.work(2, {0.5: lambda: shop.hear(seen("echo", from_me=True), *replies)})
    assert shop.told()[2:] == [f"received {number}" for number in range(250)]
    assert len(shop.releases) == 2


def test_a_notice_and_a_status_are_released_on_time_without_a_sender(shop):
    notice = seen("notice")
    notice.placeholder = notice.content_follows = True
    status = u.Receipt(wa_message_id="elsewhere", status="sent", at=1, chat=u.Party(BEN))

    async def hear():
        shop.hear(seen("phone", from_me=True), notice)
        await asyncio.sleep(3)
        shop.hear(status, status)
        shop.hear(status)
        assert len(shop.tx.all(select(held_updates))) == 2
        await asyncio.sleep(30)

    shop.run(hear())
    assert shop.told() == ["sent phone", "received notice", "sent None"]
    assert (set(shop.releases), due(shop.tx)) == ({10, 13}, [])


def test_a_send_that_only_waits_holds_no_update_back(shop):
    shop.queue("a1")
    shop.hear(seen("echo", from_me=True))
    assert shop.told() == ["sent echo"]


def test_a_receipt_of_a_known_message_does_not_wait_for_another_send(shop):
    shop.queue("a1")
    shop.queue("a2")
    receipt = u.Receipt(wa_message_id="a1", status="delivered", at=1)
    shop.work(5, {1.5: lambda: shop.hear(receipt)})
    assert shop.told() == ["sent a1", "delivered a1", "sent a2"]


def test_of_many_cancelled_sends_none_goes_but_the_one_under_way(shop):
    spare = outbox.Outgoing(ANA, Content(type="text", body="spare"), "api")
    under_way = shop.queue("a1")
    queued = outbox.enqueue_all(shop.tx, shop.account, [spare] * (outbox._EXPIRED_AT_ONCE + 2))
    ids = [*(each.message_id for each in queued), under_way]
    shop.queue("a2")
    cancel = partial(outbox.cancel, shop.tx, shop.account.id, ids, "Stopped.")
    assert shop.work(5, {0.5: cancel}) == [("a1", 0), ("a2", 1)]
    failed = [data["error"] for name, data in shop.events("message.failed")]
    assert [(each["code"], each["details"]) for each in failed] == [("cancelled", "Stopped.")] * 102


def test_a_send_whose_end_cannot_be_recorded_goes_once_and_frees_its_chat(shop):
    shop.refuse("UPDATE", messages, "NEW.wa_message_id = 'a1'")
    shop.queue("a1")
    shop.queue("a2")
    shop.queue("theirs", account=shop.other)
    assert shop.work(30) == [("a1", 0), ("a2", 1)]
    assert shop.stored() == {"a1": "sent", "a2": "sent", "theirs": "queued"}


def test_a_whole_queue_can_be_given_up(shop):
    for body, account in (("a1", shop.account), ("a2", shop.account), ("theirs", shop.other)):
        shop.queue(body, account=account)
    outbox.give_up_queued(shop.tx, shop.account.id, WITHDRAWN)
    assert (shop.work(5), shop.told()) == ([], ["unknown a1", "unknown a2"])


def test_what_waits_behind_an_echo_is_known_by_either_id_and_is_taken_in_once(shop):
    echo = seen("echo", from_me=True)
    ana = echo.chat = u.Party(ANA, alias=HIDDEN)
    direct = u.CallOffered(call_id="direct", caller=ana, at=1)
    in_group = u.CallOffered(call_id="group", caller=ana, at=1, group_id="1203630001@g.us")
    shop.queue("h1", HIDDEN)
    shop.work(5, {0.5: lambda: shop.hear(echo, seen("reply", HIDDEN), direct, in_group)})
    told = [data.get("call_id") or data.get("body") for _, data in shop.events()]
    assert list(filter(None, told)) == ["group", "h1", "echo", "reply", "direct"]
    assert shop.tx.all(select(held_updates)) == []


def test_a_send_that_cannot_be_started_fails_and_frees_its_chat(shop):
    broken = f"NEW.message_id = '{shop.queue('a1')}' AND NEW.started_at"
    shop.refuse("UPDATE", send_queue, broken)
    shop.queue("a2")
    assert (shop.work(5), shop.told()) == ([("a2", 0)], ["failed a1", "sent a2"])
