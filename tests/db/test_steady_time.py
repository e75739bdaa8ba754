"""The steady time and the event log, on a machine whose clocks the test sets."""

import pytest
from sqlalchemy import create_engine, select

from gateway.base import clock, ids
from gateway.base.clock import DAY, HOUR, MINUTE, SECOND
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.connectors.linked.spool import Spool
from gateway.core.events import timeline
from gateway.core.events.log import NewEvent, emit
from gateway.db import steady_time
from gateway.db.schema import whole_schema
from gateway.db.tables.events import events
from gateway.db.transaction import Transaction
from gateway.model.events import CATALOGUE
from gateway.ops.retention import _prune_events
from gateway.ops.subscribers import SUBSCRIBERS

START, YEAR = 1_800_000_000_000, 365 * DAY
STEPS = [sign * size for size in (30 * SECOND, HOUR, 2 * HOUR, 3 * YEAR) for sign in (1, -1)]


class Machine:
    def __init__(self, connection):
        self.wall, self.uptime, self.boot_id = START, 5 * SECOND, "first"
        self._connection, self._settings = connection, parse_settings({})

    def tx(self):
        tx = Transaction(self._connection, self._settings, Keys("secret"))
        tx.subscribers = SUBSCRIBERS
        return tx

    def wait(self, time):
        self.wall += time
        self.uptime += time

    def start_process(self):
        clock.set_origin(self.wall - self.uptime)
        steady_time.join(self.tx())

    def reboot(self, wall_moved):
        self.wall, self.uptime, self.boot_id = self.wall + wall_moved, SECOND, "second"
        self.start_process()
        steady_time.record(self.tx(), just_joined=True)

    def event(self):
        self.wait(SECOND)
        emit(self.tx(), [NewEvent("call.received", None, CATALOGUE["call.received"].example)])
        self.wait(SECOND)
        return self.log()[-1]

    def log(self):
        return self.tx().scalars(select(events.c.id).order_by(events.c.id))

    def between(self, since, until):
        tx = self.tx()
        first, end = timeline.first_id_since(tx, since), timeline.first_id_after(tx, until)
        return [each for each in self.log() if first < each < end]

    def retain(self):
        _prune_events(self.tx(), "")
        return self.log()


@pytest.fixture
def machine(monkeypatch):
    with create_engine("sqlite://").begin() as connection:
        whole_schema().create_all(connection)
        machine = Machine(connection)
        monkeypatch.setattr(clock, "now", lambda: machine.wall)
        monkeypatch.setattr(clock, "uptime", lambda: machine.uptime)
        monkeypatch.setattr(steady_time, "_boot_id", lambda: machine.boot_id)
        for module, name in ((clock, "_origin"), (clock, "_skew"), (ids, "_latest")):
            monkeypatch.setattr(module, name, 0)
        monkeypatch.setattr(steady_time, "_doubt", None)
        machine.start_process()
        steady_time.record(machine.tx())
        yield machine


@pytest.mark.parametrize("step", STEPS)
def test_a_process_that_starts_after_a_step_agrees_with_the_others(machine, step):
    machine.wait(SECOND)
    machine.wall += step
    machine.start_process()
    assert clock.steady() == START + SECOND
    assert clock.to_wall(clock.steady()) == machine.wall


@pytest.mark.parametrize(
    ("wall_moved", "counted"),
    [(MINUTE, MINUTE), (9 * HOUR, 9 * HOUR)]
    + [(untrue, 10 * SECOND) for untrue in (-HOUR, 3 * YEAR, -START)],
)
def test_downtime_across_a_reboot_counts_if_it_can_be_true(machine, wall_moved, counted):
    machine.reboot(wall_moved)
    assert steady_time.is_of_unknown_age(START)
    machine.wait(3 * MINUTE)
    steady_time.record(machine.tx())
    assert clock.steady() == START + 3 * MINUTE + counted
    assert not steady_time.is_of_unknown_age(START)


@pytest.mark.parametrize(("seems", "was"), [(100 * DAY, MINUTE), (-YEAR, DAY), (SECOND, 2 * DAY)])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_that_is_wrong_at_boot_counts_for_nothing(machine, seems, was, restarts):
    event = machine.event()
    before = clock.steady()
    steady_time.record(machine.tx())
    machine.reboot(seems)
    if restarts:
        machine.start_process()
    steady_time.record(machine.tx())
    assert machine.retain() == [event]
    machine.wall += was - seems
    steady_time.record(machine.tx())
    assert (clock.steady(), machine.retain()) == (before + was, [event])


def test_what_is_made_before_a_true_downtime_counts_is_not_old(machine):
    machine.event()
    steady_time.record(machine.tx())
    machine.reboot(100 * DAY)
    new = machine.event()
    machine.wait(3 * MINUTE)
    steady_time.record(machine.tx())
    assert machine.retain() == [new]
    machine.wait(31 * DAY)
    assert machine.retain() == []


def test_a_machine_that_fell_behind_catches_up_at_its_heartbeat(machine):
    machine.boot_id = "another machine"
    machine.wall += 3 * SECOND
    machine.uptime += 2 * SECOND
    steady_time.record(machine.tx())
    assert clock.steady() == START + 3 * SECOND


@pytest.mark.parametrize("step", STEPS)
def test_a_span_holds_its_events_on_both_sides_of_a_step(machine, step):
    machine.event()
    since, before, until = machine.wall, machine.event(), machine.wall
    machine.wall += step
    after = machine.event()
    assert timeline.has_been(machine.tx(), since)
    assert not timeline.has_been(machine.tx(), max(since, machine.wall) + MINUTE)
    assert machine.between(since, machine.wall) == [before, after]
    machine.wait(2 * MINUTE)
    assert machine.between(since, machine.wall) == [before, after]
    assert before in machine.between(since, until)


def test_one_event_from_a_clock_that_was_ahead_does_not_blur_later_spans(machine):
    machine.wall += 2 * HOUR
    ahead_since, ahead = machine.wall, machine.event()
    machine.wall -= 2 * HOUR
    machine.event()
    since, wanted, until = machine.wall, machine.event(), machine.wall
    machine.event()
    assert machine.between(since, until) == [wanted]
    assert machine.between(ahead_since, clock.LATEST)[0] == ahead


@pytest.mark.parametrize("step", [3 * YEAR, -3 * YEAR])
def test_retention_goes_by_the_time_that_has_passed(machine, step):
    before = machine.event()
    machine.wall += step
    during = machine.event()
    assert machine.retain() == [before, during]
    machine.wall -= step
    assert machine.retain() == [before, during]
    machine.wait(YEAR)
    assert machine.retain() == []


def test_an_id_from_the_future_blocks_neither_retention_nor_recovery(machine):
    old = {"id": ids.id_at("evt", START + 9 * YEAR), "type": "call.received", "body": b"{}"}
    machine.tx().insert(events, [old])
    since, first, until = machine.wall, machine.event(), machine.wall
    assert clock.iso(since + SECOND).encode() in machine.tx().scalars(select(events.c.body))[-1]
    machine.wait(MINUTE)
    assert first in machine.between(since, until)
    assert machine.retain() == [old["id"], first]
    machine.wait(YEAR)
    second = machine.event()
    assert machine.retain() == [second]
    machine.retain()
    machine.wait(YEAR)
    assert machine.retain() == []


def test_the_spool_keeps_its_order_and_true_times(machine, tmp_path):
    spool = Spool(tmp_path)
    spool.open_for_writing()
    for kind, step in enumerate((2 * HOUR, -3 * HOUR, HOUR)):
        machine.wall += step
        spool.append(kind, b"")
    assert [(each.kind, each.arrived_at) for each in spool.events()] == [
        (kind, START) for kind in range(3)
    ]
