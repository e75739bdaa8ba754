"""The rules of leases, retries, order and recovery, each at its exact edge."""

from dataclasses import replace

import pytest
from sqlalchemy import delete, select, update

from gateway.base import clock
from gateway.base.clock import HOUR, SECOND
from gateway.base.errors import Conflict, Forbidden, Invalid, NotFound
from gateway.core.events.log import NewEvent, emit
from gateway.core.jobs.leases import RENEW_SECONDS
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.stats import counters
from gateway.db.pages import PageRequest
from gateway.db.tables.events import events
from gateway.db.tables.stats import totals
from gateway.db.tables.webhooks import attempts, deliveries, recoveries, webhooks
from gateway.db.transaction import Job
from gateway.model.caller import SYSTEM
from gateway.model.events import CATALOGUE
from gateway.model.updates import Party
from gateway.webhooks import leases, ordering, recovery, retries
from gateway.webhooks import outcomes as recording
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.replay import retry_delivery, send_test
from tests.support.memory import Memory

ACCOUNT = "acc_1"
ANA, BEN, HIDDEN = "15550100001@s.whatsapp.net", "15550100002@s.whatsapp.net", "100000000000001@lid"


class Queue(Memory):
    """Events are known by their numbers, from 1."""

    def add(self, webhook_id="wh_1", **fields):
        seal = self.tx.keys.seal
        row = {"id": webhook_id, "name": "bot", "url": "", "events": ["call.*"]}
        row |= {"format": "gateway", "sealed_secret": seal(""), "sealed_headers": seal({})}
        row |= {"gets_qr_codes": True, "ordered": False, "regrouping": False}
        row |= {"retry_count": 3, "timeout_seconds": 1, "retry_on": "any", "failure_count": 0}
        self.tx.insert(webhooks, [row | {"created_at": 0, "updated_at": 1} | fields])

    def change(self, webhook_id="wh_1", **fields):
        self.tx.execute(update(webhooks).filter_by(id=webhook_id).values(fields))

    def happen(self, *chats, account=ACCOUNT):
        data = CATALOGUE["call.received"].example
        emit(self.tx, [NewEvent("call.received", account, data, chat) for chat in chats])
        self.wait(1)

    def claim(self, most=99, webhook_id="wh_1"):
        """By the event's number, in the order given. A test event is 0."""
        logged = select(events.c.id).filter_by(type="call.received").order_by(events.c.id)
        numbers = {key: number for number, key in enumerate(self.tx.scalars(logged), 1)}
        claims = leases.claim(self.tx, {webhook_id: most})
        return {numbers.get(one.event_id, 0): one for claim in claims for one in claim.leased}

    def due(self, **options):
        return list(self.claim(**options))

    def outcome(self, leased, status=200, **fields):
        fields = {"started_at": self.tx.now, "ended": self.tx.steady} | fields
        error = None if status == 200 else "No."
        return Outcome(delivery=leased, attempt_id="a", status_code=status, error=error, **fields)

    def answer(self, leased, status=200, **fields):
        recording.record(self.tx, [self.outcome(leased, status, **fields)])
        return self.row(leased)

    def row(self, leased):
        return self.tx.first(select(deliveries).filter_by(id=leased.id))

    def next_due(self):
        return {key: due and due - self.tx.steady for key, due in leases.due(self.tx)}

    def recover(self, since=0, until=None, webhook_id="wh_1", caller=SYSTEM):
        span = recovery.Span(since=clock.iso(since), until=clock.iso(until))
        return recovery.start_recovery(self.tx, caller, None, webhook_id, span)

    def finish(self, started):
        for _ in range(20):
            if not recovery.advance(self.tx, started.id):
                return recovery.get_recovery(self.tx, SYSTEM, None, started.webhook_id, started.id)
        pytest.fail("the recovery does not end")


@pytest.fixture
def queue(monkeypatch):
    monkeypatch.setattr(retries.random, "random", lambda: 0)
    monkeypatch.setattr(recovery, "_EVENTS_AT_ONCE", 2)
    with Queue.opened(monkeypatch, GATEWAY_RETRY_SCHEDULE="2s,20s") as queue:
        yield queue


def test_the_longest_due_go_first_and_no_more_than_there_is_room_for(queue):
    queue.add()
    queue.happen(ANA)
    queue.answer(queue.claim()[1], 500)
    queue.happen(ANA, ANA)
    queue.wait(3 * SECOND)
    queue.happen(ANA)
    assert [queue.due(most=3), queue.due(), queue.due()] == [[2, 3, 1], [4], []]


def test_a_lease_lasts_exactly_its_length_from_its_last_renewal(queue):
    queue.add()
    queue.happen(ANA, ANA)
    held = queue.claim()
    queue.wait(RENEW_SECONDS * SECOND * 2)
    assert queue.due() == [], "one late renewal must not lose the lease"
    leases.renew(queue.tx, [held[2].lease])
    queue.wait(leases.LEASE - RENEW_SECONDS * SECOND * 2 - 1)
    assert queue.due() == []
    queue.wait(1)
    queue.answer(queue.claim().pop(1))
    assert queue.next_due() == {"wh_1": RENEW_SECONDS * SECOND * 2}


def test_what_is_given_back_is_due_in_its_old_place_and_only_its_holder_can_give_it(queue):
    queue.add()
    queue.happen(ANA, ANA)
    old = queue.claim()
    queue.happen(ANA)
    leases.give_back(queue.tx, [old[1].lease])
    assert queue.row(old[1]).leased_by is None
    assert queue.due() == [1, 3]
    queue.wait(1)
    leases.give_back(queue.tx, [old[1].lease])
    leases.renew(queue.tx, [old[1].lease])
    assert queue.row(old[1]).due_at == queue.tx.steady + leases.LEASE - 1


def test_each_webhook_has_its_own_work_and_a_paused_one_has_none(queue):
    for webhook_id in ("wh_1", "wh_2", "wh_3"):
        queue.add(webhook_id)
    queue.happen(ANA)
    queue.change("wh_3", disabled_reason="manual")
    (claim,) = leases.claim(queue.tx, {"wh_1": 9, "wh_3": 9})
    assert (claim.webhook_id, len(claim.leased)) == ("wh_1", 1)
    assert claim.next_due_at is None
    assert queue.next_due() == {"wh_1": leases.LEASE, "wh_2": -1}
    assert claim.leased[0].body == queue.tx.scalar(select(events.c.body))
    queue.answer(claim.leased[0])
    assert leases.claim(queue.tx, {"wh_1": 9}) == [leases.Claim("wh_1", [], None)]


def test_a_claim_that_fills_its_room_looks_again_at_once(queue):
    queue.add()
    queue.happen(ANA)
    queue.happen(ANA)
    (claim,) = leases.claim(queue.tx, {"wh_1": 1})
    assert (len(claim.leased), claim.has_more) == (1, True)


def test_retries_follow_the_schedule_and_repeat_its_last_wait_until_none_is_left(queue):
    queue.add()
    queue.happen(ANA)
    for wait in (2 * SECOND, 20 * SECOND, 20 * SECOND):
        assert queue.answer(queue.claim()[1], 500).status == "failed"
        queue.wait(wait - 1)
        assert queue.due() == []
        queue.wait(1)
    row = queue.answer(queue.claim()[1], 500)
    assert (row.status, row.attempts, row.next_attempt_at) == ("dead", 4, None)
    assert queue.next_due() == {}
    assert queue.tx.scalars(select(attempts.c.number)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("chance", "retry_after", "wait"),
    [(0.999, None, 2199), (0, 1, 2000), (0, 7, 7000), (0, 10**6, HOUR)],
)
def test_jitter_and_retry_after_only_lengthen_a_wait(queue, monkeypatch, chance, retry_after, wait):
    monkeypatch.setattr(retries.random, "random", lambda: chance)
    queue.add()
    queue.happen(ANA)
    queue.answer(queue.claim()[1], 503, retry_after_seconds=retry_after)
    assert queue.next_due() == {"wh_1": wait}


@pytest.mark.parametrize("retry_on", ["any", "transient"])
def test_only_a_refusal_is_final_and_only_where_that_was_chosen(queue, retry_on):
    queue.add(retry_on=retry_on)
    statuses = [0, 399, 400, 408, 409, 429, 430, 499, 500]
    queue.happen(*[ANA] * len(statuses))
    rows = map(queue.answer, queue.claim().values(), statuses)
    final = {row.status_code: row.status for row in rows if not row.next_attempt_at}
    assert final == dict.fromkeys([400, 409, 430, 499] if retry_on == "transient" else [], "failed")


def test_an_attempt_is_recorded_and_counted_once_however_often_it_is_reported(queue):
    queue.add()
    queue.happen(ANA, BEN)
    held, began = queue.claim(), queue.tx.now
    queue.wait(30)
    timing = {"started_at": began, "duration_ms": 30, "response_body": "Words"}
    outcomes = [queue.outcome(held[1], **timing), queue.outcome(held[2], 500, **timing)]
    outcomes[1].ended += 5
    for _ in range(2):
        recording.record(queue.tx, outcomes * 2)
    shown = "status", "attempts", "status_code", "duration_ms", "last_error", "delivered_at"
    assert [[getattr(queue.row(each), name) for name in shown] for each in held.values()] == [
        ["success", 1, 200, 30, None, began + 30],
        ["failed", 1, 500, 30, "No.", None],
    ]
    columns = attempts.c["started_at", "duration_ms", "status_code", "error", "response_body"]
    assert [tuple(row) for row in queue.tx.all(select(*columns))] == [
        (began, 30, 200, None, "Words"),
        (began, 30, 500, "No.", "Words"),
    ]
    counted = {(row.name, row.label): row.amount for row in queue.tx.all(select(totals))}
    assert counted[counters.ATTEMPTS, "success"] == counted[counters.ATTEMPTS, "failed"] == 1
    sums = [counted[name, "sum"] for name in (counters.ATTEMPT_DURATION, counters.DELIVERY_LATENCY)]
    assert sums == [60, 31]
    assert queue.tx.scalar(select(webhooks.c.failing_since)) is not None


@pytest.mark.parametrize("status", [200, 500])
def test_the_fallback_record_frees_the_line_unless_the_lease_has_passed_on(queue, status):
    queue.add(ordered=True, retry_count=0)
    queue.happen(ANA, ANA)
    old = queue.claim()[1]
    queue.wait(leases.LEASE)
    new = queue.claim()[1]
    recording.record_status(queue.tx, queue.outcome(old, status))
    assert queue.due() == []
    recording.record_status(queue.tx, queue.outcome(new, status))
    assert (queue.row(new).status, queue.due()) == ("success" if status == 200 else "dead", [2])
    assert queue.row(new).last_error != "No.", "the text may be what could not be stored"
    assert queue.tx.scalar(select(webhooks.c.undelivered_count)) == (status != 200)


def test_a_failing_delivery_holds_back_its_own_chat_at_its_own_webhook(queue):
    queue.add(ordered=True, retry_count=1)
    queue.add("wh_2", ordered=True)
    queue.happen(ANA, ANA, BEN, None, None)
    queue.happen(ANA, None, account="acc_2")
    held = queue.claim()
    assert list(held) == [1, 3, 4, 6, 7]
    queue.answer(held[1], 500)
    queue.answer(queue.claim(webhook_id="wh_2")[1])
    queue.happen(ANA)
    assert (queue.due(), queue.due(webhook_id="wh_2")) == ([], [2])
    queue.wait(2 * SECOND)
    assert queue.answer(queue.claim()[1], 500).status == "dead"
    assert queue.due() == [2]


def test_a_retried_event_goes_before_newer_ones_but_not_beside_one_under_way(queue):
    queue.add(ordered=True)
    queue.happen(ANA, ANA, ANA)
    queue.answer(first := queue.claim()[1])
    second = queue.claim()[2]
    retry_delivery(queue.tx, SYSTEM, first.id)
    assert queue.due() == []
    queue.answer(second)
    queue.answer(queue.claim().pop(1))
    retry_delivery(queue.tx, SYSTEM, second.id)
    assert queue.due() == [2]


@pytest.mark.parametrize("off_meanwhile", [False, True])
def test_two_lines_become_one_when_a_hidden_number_is_learnt(queue, off_meanwhile):
    queue.add(ordered=True)
    queue.add("wh_2", ordered=True)
    upsert_chats(queue.tx, ACCOUNT, [ChatChange(HIDDEN, None), ChatChange(ANA, None)])
    queue.happen(HIDDEN, ANA, BEN)
    queue.change(ordered=not off_meanwhile, regrouping=off_meanwhile)
    identify(queue.tx, ACCOUNT, [Party(ANA, HIDDEN)])
    assert queue.due(webhook_id="wh_2") == [1, 3]
    queue.change(ordered=True)
    queue.happen(HIDDEN)
    held = queue.claim() | queue.claim()
    assert list(held) == [1, 3]
    queue.answer(held[1])
    assert queue.due() == [2]


def test_switching_order_regroups_a_backlog_in_steps_before_anything_goes(queue):
    queue.add("wh_0", regrouping=True)
    queue.add()
    queue.add("wh_2", ordered=True)
    queue.happen(ANA, *[ANA, BEN] * (ordering._REGROUPED_AT_ONCE // 2 + 5))
    queue.answer(queue.claim(most=1)[1])
    queue.change(ordered=True, regrouping=True)
    (step,) = leases.claim(queue.tx, {"wh_1": 9})
    assert not step.leased
    assert 0 < step.next_due_at - queue.tx.steady < SECOND
    assert [queue.due() for _ in range(2)] == [[], [2, 3]]
    queue.change(ordered=False, regrouping=True)
    assert queue.next_due()["wh_1"] <= 0
    assert [len(queue.due(most=999)) for _ in range(3)] == [0, 0, ordering._REGROUPED_AT_ONCE + 8]
    assert [queue.due(most=3, webhook_id="wh_0") for _ in range(2)] == [[], [1, 2, 3]]
    assert queue.due(webhook_id="wh_2") == [1, 3]


def test_a_test_event_has_its_own_body_and_a_line_to_itself(queue):
    queue.add(ordered=True)
    queue.happen(None)
    queue.claim()
    send_test(queue.tx, SYSTEM, None, "wh_1", None)
    queue.answer(test := queue.claim()[0])
    retry_delivery(queue.tx, SYSTEM, test.id)
    assert b'"_test"' in queue.claim()[0].body


def test_a_recovery_takes_in_both_ends_of_its_span_and_nothing_outside(queue):
    moments = []
    for _ in range(7):
        moments.append(queue.tx.now)
        queue.happen(ANA)
    queue.add()
    started = queue.recover(moments[1], moments[5])
    assert queue.tx.jobs == {Job(recovery.ACTOR, started.id): 0}
    assert recovery.due(queue.tx) == [(started.id, queue.tx.steady)]
    assert recovery.advance(queue.tx, started.id)
    midway = recovery.get_recovery(queue.tx, SYSTEM, None, "wh_1", started.id)
    assert (midway.status, midway.reached) == ("running", clock.iso(moments[2]))
    done = queue.finish(started)
    assert (done.status, done.events_checked, done.deliveries_queued) == ("done", 5, 5)
    assert (done.reached, done.finished_at) == (clock.iso(moments[5]), clock.iso(queue.tx.now))
    assert (queue.due(), recovery.due(queue.tx)) == ([2, 3, 4, 5, 6], [])
    assert not recovery.advance(queue.tx, started.id)


def test_a_recovery_repeats_no_success_and_gives_the_rest_their_retries_anew(queue):
    queue.add("wh_2")
    queue.happen(ANA)
    queue.add(retry_count=0)
    queue.happen(ANA, ANA)
    held = queue.claim()
    queue.answer(held[2])
    queue.answer(held[3], 500)
    queue.change(retry_count=1)
    assert queue.finish(queue.recover()).deliveries_queued == 2
    held = queue.claim()
    assert sorted(held) == [1, 3]
    assert queue.answer(held[3], 500).next_attempt_at == queue.tx.steady + 2 * SECOND


def test_only_an_ordered_webhook_waits_and_only_for_its_own_recovery(queue):
    for webhook_id, ordered in (("wh_1", True), ("wh_2", True), ("wh_3", False)):
        queue.add(webhook_id, ordered=ordered)
    queue.happen(ANA)
    started = queue.recover(queue.tx.now)
    queue.recover(webhook_id="wh_3")
    assert [queue.due(webhook_id=f"wh_{n}") for n in (1, 2, 3)] == [[], [1], [1]]
    queue.tx.jobs.clear()
    queue.finish(started)
    assert (queue.tx.jobs, queue.due()) == ({Job("deliver", "wh_1"): 0}, [1])


@pytest.mark.parametrize(("ends_in", "recovered"), [(None, [1, 2, 3]), (1, [1, 2]), (-1, [1])])
def test_a_recovery_of_a_paused_webhook_goes_on_until_it_is_turned_on(queue, ends_in, recovered):
    queue.add(disabled_reason="manual")
    queue.happen(ANA)
    queue.finish(started := queue.recover(until=ends_in and queue.tx.now + ends_in))
    queue.wait(1)
    queue.happen(ANA)
    queue.happen(ANA)
    queue.change(disabled_reason=None)
    recovery.extend_to_now(queue.tx, "wh_1")
    assert queue.finish(started).events_checked == len(recovered)
    assert queue.due() == recovered
    recovery.extend_to_now(queue.tx, "wh_1")
    assert not recovery.due(queue.tx)


def test_recovering_the_undelivered_starts_at_the_oldest_and_takes_in_test_events(queue):
    queue.add(retry_count=0)
    recovery.recover_undelivered(queue.tx, SYSTEM, "wh_1")
    assert not recovery.due(queue.tx)
    send_test(queue.tx, SYSTEM, None, "wh_1", None)
    queue.happen(ANA, ANA, ANA, ANA)
    for number, leased in queue.claim().items():
        queue.answer(leased, 200 if number == 1 else 500)
    recovery.recover_undelivered(queue.tx, SYSTEM, "wh_1")
    ((recovery_id, _),) = recovery.due(queue.tx)
    queue.finish(recovery.get_recovery(queue.tx, SYSTEM, None, "wh_1", recovery_id))
    queue.change(retry_count=1)
    held = queue.claim()
    assert sorted(held) == [0, 2, 3, 4]
    assert queue.answer(held[0], 500).status == "failed"


def test_what_a_recovery_refuses(queue):
    queue.add()
    queue.add("wh_2")
    now = queue.tx.now
    for since, until in ((now + 1, None), (now, now - 1)):
        with pytest.raises(Invalid):
            queue.recover(since, until)
    with pytest.raises(Forbidden):
        queue.recover(caller=replace(SYSTEM, scopes=SYSTEM.scopes - {"events:read"}))
    started = [queue.recover(now, now + HOUR) for _ in range(5)]
    assert started[0].until == clock.iso(now)
    with pytest.raises(Conflict):
        queue.recover()
    with pytest.raises(NotFound):
        recovery.get_recovery(queue.tx, SYSTEM, None, "wh_2", started[0].id)
    stranger = replace(SYSTEM, account_ids=frozenset({"acc_2"}))
    with pytest.raises(NotFound):
        recovery.get_recovery(queue.tx, stranger, None, "wh_1", started[0].id)
    assert queue.recover(webhook_id="wh_2").status == "running"


def test_old_recoveries_are_forgotten_but_none_that_runs_or_is_another_webhooks(queue):
    queue.add()
    queue.add("wh_2")
    running, others = queue.recover(), queue.finish(queue.recover(webhook_id="wh_2"))
    finished = [queue.finish(queue.recover()).id for _ in range(23)]
    kept = set(queue.tx.scalars(select(recoveries.c.id)))
    assert kept == {running.id, others.id, *finished[2:]}


def test_the_outcome_of_a_delivery_that_was_deleted_meanwhile_costs_the_others_nothing(queue):
    queue.add()
    queue.happen(ANA, ANA)
    held = queue.claim()
    queue.tx.execute(delete(deliveries).filter_by(id=held[1].id))
    recording.record(queue.tx, [queue.outcome(each) for each in held.values()])
    assert queue.row(held[2]).status == "success"


def test_nothing_overtakes_the_dead_deliveries_that_are_being_queued_to_catch_up(queue):
    queue.add(ordered=True, catch_up_after="evt_0")
    queue.happen(ANA)
    assert queue.due() == []


def test_a_rotated_secret_signs_until_its_overlap_ends(queue):
    old = {"sealed_previous_secret": queue.tx.keys.seal("old")}
    queue.add(previous_secret_expires_at=queue.tx.steady + 2, **old)
    for number, secrets in ((1, ("old", "")), (2, ("",))):
        queue.happen(ANA)
        assert queue.claim()[number].target.secrets == secrets


def test_recoveries_of_several_webhooks_keep_apart(queue):
    for webhook_id, reason in (("wh_1", "manual"), ("wh_2", "manual"), ("wh_3", None)):
        queue.add(webhook_id, disabled_reason=reason)
    first, second, third = (queue.recover(webhook_id=f"wh_{n}") for n in (1, 2, 3))
    queue.happen(ANA)
    assert queue.finish(third).deliveries_queued == 1
    assert queue.due(webhook_id="wh_3") == [1]
    assert queue.finish(second).events_checked == 1
    assert queue.tx.scalars(select(deliveries.c.id).filter_by(webhook_id="wh_1")) == []
    finished = queue.finish(first), queue.finish(third)
    queue.happen(ANA)
    assert (queue.finish(first), queue.finish(third)) == finished
    queue.tx.jobs.clear()
    for webhook_id in ("wh_2", "wh_3"):
        recovery.extend_to_now(queue.tx, webhook_id)
    assert [key for key, _ in recovery.due(queue.tx)] == [second.id]
    assert queue.tx.jobs == {Job(recovery.ACTOR, second.id): 0}
    listed = recovery.list_recoveries(queue.tx, SYSTEM, None, "wh_2", PageRequest(9, None))
    assert [each.id for each in listed.data] == [second.id]
    stranger = replace(SYSTEM, account_ids=frozenset({"acc_2"}))
    with pytest.raises(NotFound):
        recovery.list_recoveries(queue.tx, stranger, None, "wh_2", PageRequest(9, None))


def test_a_delivery_that_cannot_be_leased_is_passed_over(queue):
    queue.add()
    queue.happen(ANA, ANA)
    first, second = queue.tx.scalars(select(deliveries.c.id).order_by(deliveries.c.id))
    queue.refuse("UPDATE", deliveries, f"NEW.id = '{first}'")
    (claim,) = leases.claim_isolated(queue.tx, "wh_1", 9)
    assert ([each.id for each in claim.leased], claim.stuck) == ([second], 1)
    assert queue.answer(claim.leased[0], 500).attempts == 1


def test_a_late_success_wins_over_a_failure_that_is_recorded_with_it(queue):
    queue.add()
    queue.happen(ANA)
    old = queue.claim()[1]
    queue.wait(leases.LEASE)
    recording.record(queue.tx, [queue.outcome(queue.claim()[1], 500), queue.outcome(old)])
    assert queue.row(old).status == "success"
