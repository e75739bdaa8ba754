"""A broadcast from its list to its end, with the real sender and the virtual clock."""

import asyncio
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from gateway.base import clock
from gateway.base.errors import Conflict, Invalid
from gateway.base.inputs import convert
from gateway.broadcasts import queries, states
from gateway.broadcasts.accepting import accept_broadcast
from gateway.broadcasts.problems import broadcast_problems
from gateway.broadcasts.queue import BROADCASTS
from gateway.broadcasts.schemas import NewBroadcast
from gateway.core.jobs import batches
from gateway.core.messages import opt_outs
from gateway.core.sending.queue import give_up_queued
from gateway.core.sending.send_times import ScheduleClock
from gateway.db.tables.broadcasts import broadcasts
from gateway.model import updates as u
from gateway.model.caller import SYSTEM
from gateway.model.content import Failure
from gateway.model.failures import later, refused, unknown
from tests.core.sending.test_order_and_schedules import Busy
from tests.core.sending.test_sender import ANA, BEN, WITHDRAWN


def numbered(amount):
    return [{"to": f"+155502{n:05}", "variables": {"n": str(n)}} for n in range(amount)]


class Shop(Busy):
    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        monkeypatch.setattr(BROADCASTS, "schedule_clock", ScheduleClock())
        self.runtime.settings, self.write_unflushed = self.tx.settings, self.write
        self.throttled_turn = nullcontext()
        monkeypatch.setattr(batches, "time", SimpleNamespace(monotonic=lambda: 0))

    async def read(self, work, *arguments):
        return work(self.tx, *arguments)

    def start(self, recipients, body="{{n}}", key=None, message=(), **fields):
        fields |= {"name": "News", "message": {"body": body, **dict(message)}}
        new = convert(fields | {"recipients": recipients}, NewBroadcast)
        made = self.run(accept_broadcast(self.runtime, SYSTEM, self.account.id, new, key))
        self.id = made.id
        return made

    def go(self, seconds, meanwhile=None):
        """Runs the sender, and the job whenever it is due. Gives the bodies that were tried."""

        def feed():
            BROADCASTS.claim(self.tx, self.account.id)
            self.commit()
            asyncio.get_running_loop().call_later(0.25, feed)

        self.writes = 0
        return self.order(seconds, {0: feed} | (meanwhile or {}))

    def do(self, action):
        done = action(self.tx, SYSTEM, self.account.id, self.id)
        self.commit()
        return done

    def state(self):
        now = self.do(queries.get_broadcast)
        counts = {name: getattr(now.counts, name) for name in now.counts.__struct_fields__}
        return now.status, {name: amount for name, amount in counts.items() if amount}


@pytest.fixture
def shop(monkeypatch):
    with Shop.opened(monkeypatch) as shop:
        yield shop


def test_each_skipped_row_has_its_reason_and_a_value_is_never_expanded(shop):
    opt_outs.change(shop.tx, shop.account.id, "553188887777@s.whatsapp.net", True, "manual")
    rows = [
        ("+55 11 98888-0001", "{{name}} \\1"),
        ("551188880001", "Twice"),
        ("5.51199E+12", "Rounded"),
        ("+55 31 98888-7777", "Out"),
        (BEN, " "),
        (BEN, "Ben"),
        ("120363000000000001@g.us", "Group"),
        (None, "Nobody"),
    ]
    made = shop.start([{"to": to, "variables": {"NAME": n}} for to, n in rows], "Hi {{ name }}")
    assert [(each.row, each.reason) for each in made.skipped] == [
        *((2, "duplicate"), (3, "invalid_number"), (4, "opted_out"), (5, "missing_variable")),
        *((7, "invalid_number"), (8, "invalid_number")),
    ]
    assert "format the column as text" in made.skipped[1].detail
    assert (made.total, made.estimated_seconds) == (2, 4)
    assert shop.go(9) == ["Hi {{name}} \\1", "Hi Ben"]
    assert shop.state() == ("completed", {"sent": 2})


def test_a_linked_number_skips_strangers_and_a_dry_run_stores_nothing(shop):
    shop.change(provider="linked")
    shop.customer_writes(ANA, minutes_ago=99_999)
    shop.queue("Only we wrote", BEN)
    both = [{"to": ANA}, {"to": BEN}]
    careful = shop.start(both, "Hi", dry_run=True)
    assert [(each.row, each.reason) for each in careful.skipped] == [(2, "stranger")]
    assert "ban" in careful.warnings[0] and careful.preview[0].to == "15550100001"
    assert shop.start(both, "Hi", dry_run=True, include_strangers=True).total == 2
    assert shop.tx.all(select(broadcasts)) == []


def test_a_value_that_makes_the_text_too_long_names_its_row(shop):
    with pytest.raises(Invalid, match=r"recipients\[1\].variables"):
        shop.start([*numbered(1), {"to": ANA, "variables": {"n": "x" * 40_000}}], "{{n}}{{n}}")


def test_a_repeat_gets_the_first_answer(shop):
    first = shop.start([*numbered(2), {"to": "x"}], key="once")
    assert shop.start([*numbered(2), {"to": "x"}], key="once") == first
    with pytest.raises(Conflict):
        shop.start(numbered(3), key="once")
    assert shop.go(9) == ["0", "1"]


def test_a_long_list_does_not_expire_and_a_restart_repeats_nothing(shop):
    shop.start(numbered(12), message={"expires_in_seconds": 1})
    shop.go(6.5)
    assert shop.go(30) == list(map(str, range(12)))
    assert shop.state() == ("completed", {"sent": 11, "unknown": 1})


def test_cancelling_ends_what_waits_and_what_is_put_off(shop):
    shop.answers["1"] = [later(1, "Busy.")]
    shop.start(numbered(20))
    assert shop.go(20, {2.5: lambda: shop.do(states.cancel)}) == ["0", "1"]
    assert shop.state() == ("cancelled", {"sent": 1, "cancelled": 19})
    with pytest.raises(Conflict):
        shop.do(states.resume)


def test_the_sends_that_a_crash_interrupts_do_not_stop_it(shop):
    shop.answers = {str(n): [unknown("interrupted", "It stopped.")] for n in range(12)}
    shop.start(numbered(25))
    assert len(shop.go(90)) == 25
    assert shop.state() == ("completed", {"sent": 13, "unknown": 12})


def test_ten_failures_in_a_row_stop_it_until_it_is_resumed(shop):
    shop.answers = {str(n): [refused(1, "No.")] for n in (*range(9), *range(10, 22))}
    shop.start(numbered(25))
    assert len(shop.go(60)) == 20
    assert shop.state() == ("stopped", {"sent": 1, "failed": 19, "queued": 5})
    assert "10 sends in a row" in next(broadcast_problems(shop.tx)).cause
    shop.wait(3 * clock.DAY)
    assert len(shop.go(5)) == 20
    shop.do(states.resume)
    assert shop.go(20) == list(map(str, range(25)))
    assert shop.state() == ("completed", {"sent": 4, "failed": 21})


def test_a_limit_that_meta_reports_later_stops_it_at_once(shop):
    shop.start(numbered(9))
    limit = Failure(code=131048, title="Spam rate limit hit.")
    receipt = u.Receipt(wa_message_id="0", status="failed", at=1, error=limit)
    assert shop.go(20, {3.5: lambda: shop.hear(receipt)}) == ["0", "1"]
    assert "131048" in shop.do(queries.get_broadcast).stop_reason


def test_an_opt_out_during_the_broadcast_counts_and_stops_nothing(shop):
    shop.start(people := numbered(14))
    for each in people[:12]:
        opt_outs.change(
            shop.tx, shop.account.id, f"{each['to'][1:]}@s.whatsapp.net", True, "manual"
        )
    assert shop.go(20) == ["12", "13"]
    assert shop.state() == ("completed", {"sent": 2, "failed": 12})


def test_a_scheduled_one_starts_on_time_and_a_stale_one_asks_first(shop):
    shop.start(numbered(1), send_at=clock.iso(shop.tx.now + 10_000))
    assert (shop.go(9), shop.state()) == ([], ("scheduled", {"scheduled": 1}))
    assert shop.go(3) == ["0"]
    shop.start(numbered(1), send_at=clock.iso(shop.tx.now + 10_000))
    shop.wait(2 * clock.DAY)
    assert (shop.go(5), shop.state()) == (["0"], ("stopped", {"queued": 1}))


def test_a_restore_stops_a_running_one_and_keeps_one_for_later(shop):
    shop.start(numbered(1), send_at=clock.iso(shop.tx.now + clock.DAY))
    shop.start(numbered(20))
    tried = list(shop.go(3.5))
    give_up_queued(shop.tx, shop.account.id, WITHDRAWN)
    BROADCASTS.restored(shop.tx, may_repeat=False)
    assert shop.go(9) == tried
    statuses = select(broadcasts.c.status).order_by(broadcasts.c.id)
    assert shop.tx.scalars(statuses) == ["scheduled", "stopped"]
