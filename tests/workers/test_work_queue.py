"""The work queue's rules, with a virtual clock. Chatwoot's table stands in for any ordered one."""

import pytest
from sqlalchemy import update

from gateway.base import clock
from gateway.base.ids import new_id
from gateway.chatwoot import queue as chatwoot
from gateway.core.jobs import failed_items
from gateway.core.jobs.outcomes import Done, GiveUp, Retry, RetryPolicy, Wait, doubling
from gateway.core.jobs.work_queue import Order, WorkQueue
from gateway.db.tables.accounts import accounts
from gateway.db.tables.chatwoot import chatwoot_tasks
from gateway.db.transaction import Job
from tests.support.memory import Memory

KEY = "acc_1"


class Tasks(WorkQueue):
    name, table, retries = "tasks", chatwoot_tasks, RetryPolicy((1000, 5000), 3)
    order = Order(("account_id", "chat_id"), sorted_by=("position", "id"))
    at_most_once = chatwoot_tasks.c.kind == "once"

    def prepare(self, tx, item):
        assert item.kind != "breaks"
        return item

    def give_up(self, tx, item, cause):
        assert item.kind != "breaks"
        self.given_up.append((item.kind, cause))


class World(Memory):
    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.queue = Tasks()
        self.queue.given_up = []
        self.add_account(KEY)

    def add(self, kind, chat="a", position=0, wait=0):
        row = {"id": new_id("cwt"), "account_id": KEY, "direction": "", "chat_id": chat}
        row |= {"position": position, "kind": kind, "payload": {}, "created_at": 0}
        self.queue.add(self.tx, [row], wait)

    def claim(self):
        return (claim := self.queue.claim(self.tx, KEY)) and claim.item

    def run_all(self, outcome=lambda item: Done()):
        """Gives each attempt's kind and time, until nothing is left."""
        attempts = []
        while (due_at := self.queue.next_due(self.tx, KEY)) is not None:
            self.wait(max(due_at - self.tx.steady, 0))
            if item := self.claim():
                attempts.append((item.kind, self.elapsed))
                self.queue.settle(self.tx, item, outcome(item))
        return attempts


@pytest.fixture
def world(monkeypatch):
    with World.opened(monkeypatch) as world:
        yield world


def test_doubling_ends_at_the_longest_wait():
    assert doubling(30_000) == (1000, 2000, 4000, 8000, 16_000, 30_000)


def test_a_refused_item_uses_up_its_retries_and_then_its_chat_goes_on(world):
    for kind, chat in (("bad", "a"), ("behind", "a"), ("other", "b")):
        world.add(kind, chat)
    attempts = world.run_all(lambda item: Retry("No.") if item.kind == "bad" else Done())
    assert attempts == [
        *(("bad", 0), ("other", 0)),
        *(("bad", 1000), ("bad", 6000), ("bad", 11_000), ("behind", 11_000)),
    ]
    assert world.queue.given_up == [("bad", "No.")]


def test_an_outage_and_a_wait_use_up_no_retry(world):
    world.add("item")
    outcomes = [Wait(7), *[Retry("Down.", is_outage=True)] * 5, Retry("No.", 9000), Done()]
    times = [at for _, at in world.run_all(lambda item: outcomes.pop(0))]
    assert times == [0, 7, 1007, 6007, 11_007, 16_007, 21_007, 30_007]
    assert world.queue.given_up == []


def test_items_that_come_out_of_order_are_sorted_and_go_one_at_a_time(world):
    world.add("second", position=2, wait=400)
    world.add("first", position=1, wait=400)
    assert world.claim() is None
    world.wait(400)
    assert (world.claim().kind, world.claim()) == ("first", None)


def test_joined_chats_wait_for_the_attempt_that_is_under_way(world):
    world.add("under way", "a")
    item = world.claim()
    world.add("joined", "b")
    world.tx.execute(update(chatwoot_tasks).values(chat_id="a"))
    assert world.claim() is None
    world.queue.settle(world.tx, item, Done())
    assert world.claim().kind == "joined"


def test_a_lease_that_has_passed_on_changes_nothing(world):
    world.add("item")
    old = world.claim()
    world.wait(world.queue.lease - 1)
    assert world.queue.renew(world.tx, old)
    world.wait(world.queue.lease - 1)
    assert world.claim() is None
    world.wait(1)
    new = world.claim()
    assert not world.queue.renew(world.tx, old)
    world.queue.settle(world.tx, old, lambda tx, item: pytest.fail("it was stored"))
    world.queue.settle(world.tx, old, GiveUp("Stale."))
    assert world.queue.held(world.tx, new).tries == 2


def test_an_item_that_kills_every_worker_is_given_up(world):
    world.add("fatal")
    for _ in range(8):
        assert world.claim()
        world.wait(world.queue.lease)
    assert world.claim() is None
    assert world.queue.given_up == [("fatal", "No worker could finish it.")]


def test_an_item_that_breaks_the_features_code_is_set_aside(world):
    world.add("breaks")
    world.add("behind")
    assert world.run_all() == [("behind", 11_000)]
    assert failed_items.count_by_job(world.tx) == {"tasks": 1}


def test_an_item_that_the_database_refuses_holds_up_no_other(world):
    world.add("damaged")
    world.add("other", "b")
    world.refuse("UPDATE", "chatwoot_tasks", "OLD.kind = 'damaged'")
    assert world.claim().kind == "other"
    world.tx.jobs.clear()
    assert world.claim() is None
    assert world.tx.jobs == {Job("tasks", KEY): world.tx.steady + 5 * clock.SECOND}


def test_a_claim_asks_for_one_message_for_the_next_item(world):
    for chat in "abc":
        world.add("item", chat, wait=ord(chat) - ord("a"))
    assert world.tx.jobs.pop(Job("tasks", KEY)) == world.tx.steady
    world.claim()
    assert world.tx.jobs == {Job("tasks", KEY): world.tx.steady + 1}


@pytest.mark.parametrize("may_repeat", [False, True])
def test_after_a_restore_no_item_is_on_its_first_try(world, may_repeat):
    world.add("once")
    world.add("again")
    world.queue.restored(world.tx, may_repeat=may_repeat)
    attempts = world.run_all(lambda item: Done() if item.tries > 1 else GiveUp("First try."))
    assert [kind for kind, _ in attempts] == ["once"] * may_repeat + ["again"]
    assert [kind for kind, _ in world.queue.given_up] == ["once"] * (not may_repeat)


def test_a_deleted_accounts_items_neither_run_nor_count(world):
    world.add("under way")
    world.add("waiting", "b")
    item = world.claim()
    assert world.queue.backlog(world.tx).length == 2
    world.tx.execute(update(accounts).values(deleted_at=1))
    assert (world.claim(), world.queue.held(world.tx, item)) == (None, None)
    assert (world.queue.due(world.tx), world.queue.backlog(world.tx).length) == ([], 0)


def test_an_item_costs_the_same_however_many_wait(world):
    """In steps of SQLite's virtual machine. All are due at the same time, as after `retry_now`."""
    sqlite, chats = world.tx.connection.connection.driver_connection, map(str, range(10**6))

    def add(count):
        new = [chatwoot.NewTask(KEY, next(chats), "show", {}) for _ in range(count)]
        chatwoot.add(world.tx, chatwoot.TO_CHATWOOT, new)

    def cost_after(count):
        add(count)
        steps = []
        sqlite.set_progress_handler(lambda: steps.append(1), 10)
        add(1)
        claim = chatwoot.TASKS.claim(world.tx, f"{KEY} {chatwoot.TO_CHATWOOT}")
        chatwoot.TASKS.settle(world.tx, claim.item, Done())
        sqlite.set_progress_handler(None, 0)
        return len(steps)

    assert 1.5 * cost_after(20) > cost_after(300)
