"""The same mishaps for every queue, on a running gateway. A new queue is added in `queues.py`."""

from contextlib import ExitStack

import pytest
from sqlalchemy import func, select, update

from gateway.db.schema import whole_schema
from gateway.ops.backup import exporter, importer
from gateway.ops.queues import WORK_QUEUES
from tests.support.fake_graph import FakeGraph
from tests.support.mailbox import Mailbox
from tests.support.metrics import Scrape
from tests.support.processes import free_port
from tests.support.storage import on_database, settings_of, write_beside
from tests.support.waiting import wait_for
from tests.workers.queues import QUEUES, person

TABLES = {name: whole_schema().tables[name] for name in {queue.table for queue in QUEUES}}


class Site:
    def __init__(self, new_gateway, stack, queues=QUEUES):
        graph, mailbox, port = stack.enter_context(FakeGraph()), Mailbox(), free_port()
        self.settings = {
            "GATEWAY_GRAPH_URL": graph.url,
            "GATEWAY_SMTP_URL": f"smtp://127.0.0.1:{port}",
            "GATEWAY_RETRY_SCHEDULE": "1s,2s,4s",
        }
        self.gateway = new_gateway(**self.settings).start()
        self.queues = [queue(self.gateway, graph, mailbox, stack) for queue in queues]
        stack.enter_context(mailbox.serving(port))

    def add(self, *numbers, failing=(), hanging=()):
        """Returns once each peer has been tried with each item."""
        for queue in self.queues:
            queue.failing, queue.hanging = set(failing), set(hanging)
            for number in numbers:
                queue.add(number)
        for queue in self.queues:
            wait_for(lambda q=queue: set(numbers) <= q.tried.keys(), f"{type(queue).__name__}")

    def mend_peers(self):
        for queue in self.queues:
            queue.failing = queue.hanging = set()

    def skip_waits(self, gateway):
        """Ends the leases and the waits for retries, in a gateway that is not running."""
        changes = [
            update(t).where(t.c.due_at.is_not(None)).values(due_at=1) for t in TABLES.values()
        ]
        write_beside(gateway, lambda tx: list(map(tx.execute, changes)))

    def wait_until_empty(self, gateway):
        def waiting(tx):
            count = select(func.count())
            has_work = {name: t.c.due_at.is_not(None) for name, t in TABLES.items()}
            has_work["outbox"] = TABLES["outbox"].c.tries >= 0
            return [name for name, it in has_work.items() if tx.scalar(count.where(it))]

        wait_for(lambda: not on_database(gateway, lambda db: db.read(waiting)), "empty queues", 60)

    def assert_done(self, expected):
        """`expected(queue)` gives how often its peer should have taken each item."""
        done = {type(queue).__name__: dict(queue.done) for queue in self.queues}
        assert done == {type(queue).__name__: expected(queue) for queue in self.queues}


@pytest.fixture
def site(new_gateway):
    with ExitStack() as stack:
        yield Site(new_gateway, stack)


def test_no_queue_is_left_out():
    tables = whole_schema().tables
    assert TABLES.keys() == {name for name, table in tables.items() if "due_at" in table.c}
    own_queues = {"deliveries", "outbox"}
    assert {queue.table.name for queue in WORK_QUEUES} == TABLES.keys() - own_queues


def test_a_kill_in_mid_job(site):
    site.add(1, hanging=[1])
    site.gateway.kill()
    site.mend_peers()
    site.skip_waits(site.gateway)
    site.wait_until_empty(site.gateway.start())
    site.assert_done(lambda queue: {1: 1} if queue.repeats_after_kill else {})


@pytest.mark.slow
def test_an_outage_is_waited_out_by_delayed_messages_alone(site):
    site.add(1, 2, failing=[1, 2])
    site.mend_peers()
    site.wait_until_empty(site.gateway)
    site.assert_done(lambda queue: {1: 1, 2: 1})
    assert not any(Scrape(site.gateway).by("kind", "jobs_overdue_total").values())


@pytest.mark.slow
def test_an_item_that_always_fails_holds_up_no_other(site):
    site.add(1, 2, 3, failing=[1])
    site.assert_done(lambda queue: {2: 1, 3: 1})
    assert site.gateway.request("GET", "/readyz").is_success


@pytest.mark.slow
def test_a_restore_with_work_waiting_that_was_done_since(site, new_gateway, tmp_path):
    old, new, backup = site.gateway, new_gateway(**site.settings), tmp_path / "backup"
    site.add(1, 2, failing=[1, 2])
    old.stop()
    exporter.back_up(settings_of(old), exporter.backup_file(backup), None, lambda *_: None)
    site.mend_peers()
    site.skip_waits(old)
    site.wait_until_empty(old.start())
    old.kill()

    with backup.open("rb") as file:
        importer.restore(settings_of(new), file, None, lambda *_: None)
    site.skip_waits(new)
    site.wait_until_empty(new.start())
    site.assert_done(lambda queue: dict.fromkeys((1, 2), 1 + queue.repeats_after_restore))


@pytest.mark.slow
def test_an_erasure(site):
    site.add(1, 2, failing=[1, 2])
    site.gateway.post("/v1/contacts/erase", {"contact": person(1)})
    site.mend_peers()
    site.wait_until_empty(site.gateway)
    site.assert_done(lambda queue: {2: 1} if queue.ends_with_person else {1: 1, 2: 1})


@pytest.mark.slow
def test_an_accounts_deletion(site):
    site.add(1, failing=[1])
    for queue in site.queues:
        site.gateway.delete(queue.account.path)
    site.mend_peers()
    site.wait_until_empty(site.gateway)
    site.assert_done(lambda queue: {} if queue.ends_with_account else {1: 1})
