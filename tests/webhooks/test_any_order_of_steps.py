"""Seeded runs of every step that touches an ordered webhook, in orders no server would time."""

import random

import pytest
from sqlalchemy import create_engine, select, update

from gateway.base import clock
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.events.log import NewEvent, emit
from gateway.core.messages.aliases import current_id
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.db.schema import whole_schema
from gateway.db.tables.events import events
from gateway.db.tables.webhooks import deliveries, webhooks
from gateway.db.transaction import Transaction
from gateway.model.caller import SYSTEM
from gateway.model.events import CATALOGUE
from gateway.model.updates import Party
from gateway.ops.subscribers import SUBSCRIBERS
from gateway.webhooks import leases, ordering, recovery
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.outcomes import record
from gateway.webhooks.replay import retry_delivery

ACCOUNT, WEBHOOK = "acc_1", "wh_1"
PEOPLE = [(f"1555010000{n}@s.whatsapp.net", f"10000000000000{n}@lid") for n in range(3)]
CHATS = [chat_id for person in PEOPLE for chat_id in person]


class World:
    def __init__(self, connection, seed):
        self.chance, self.under_way = random.Random(seed), []
        settings = parse_settings({"GATEWAY_RETRY_SCHEDULE": "2s"})
        tx = self.tx = Transaction(connection, settings, Keys("secret"))
        tx.subscribers = SUBSCRIBERS
        tx.now = tx.steady = tx.now + clock.HOUR  # Ahead of the ids, so recoveries cover them.
        whole_schema().create_all(connection)
        upsert_chats(tx, ACCOUNT, [ChatChange(chat_id, None) for chat_id in CHATS])
        flags = {"gets_qr_codes": True, "ordered": bool(seed % 2), "regrouping": False}
        row = {"id": WEBHOOK, "name": "bot", "url": "", "events": ["call.*"], "format": "gateway"}
        row |= {"sealed_secret": tx.keys.seal(""), "sealed_headers": tx.keys.seal({})}
        row |= {"retry_count": 2, "timeout_seconds": 1, "retry_on": "any", "failure_count": 0}
        tx.insert(webhooks, [row | flags | {"created_at": 0, "updated_at": 0}])

    def webhook(self):
        return self.tx.first(select(webhooks))

    def unfinished(self):
        """Oldest event first, each with the id that its chat has now."""
        query = select(deliveries, events.c.chat_id).join(
            events, events.c.id == deliveries.c.event_id
        )
        rows = self.tx.all(query.where(deliveries.c.next_attempt_at > 0).order_by(events.c.id))
        today = {chat_id: current_id(self.tx, ACCOUNT, chat_id) for chat_id in CHATS}
        return [(row, today[row.chat_id]) for row in rows]

    def happen(self):
        chats = self.chance.choices(CHATS, k=self.chance.randint(1, 3))
        data = CATALOGUE["call.received"].example
        emit(self.tx, [NewEvent("call.received", ACCOUNT, data, chat_id) for chat_id in chats])

    def claim(self):
        is_ordered = self.webhook().ordered
        before = self.unfinished()
        for claim in leases.claim(self.tx, {WEBHOOK: self.chance.randint(1, 8)}):
            for leased in claim.leased:
                self.under_way.append(leased)
                row, chat = next(each for each in before if each[0].id == leased.id)
                # One whose lease ran out was under way already, and is only sent again.
                if is_ordered and not row.leased_by:
                    same_chat = [other for other, its_chat in before if its_chat == chat]
                    assert same_chat[0].id == leased.id, "it overtook an older event"
                    assert not any(other.leased_by for other in same_chat), "two at once"
                    assert not recovery.due(self.tx), "it overtook a recovery"

    def answer(self, share_failing=0.5):
        self.chance.shuffle(self.under_way)
        for _ in range(min(len(self.under_way), self.chance.randint(1, 4))):
            leased = self.under_way.pop()
            error = "No." if self.chance.random() < share_failing else None
            outcome = Outcome(delivery=leased, attempt_id="", started_at=0, error=error)
            outcome.ended = self.tx.steady
            record(self.tx, [outcome])

    def wait(self):
        self.tx.now = self.tx.steady = self.tx.now + clock.SECOND

    def crash(self):
        self.under_way.clear()

    def retry(self):
        if ids := self.tx.scalars(select(deliveries.c.id).order_by(deliveries.c.id)):
            retry_delivery(self.tx, SYSTEM, self.chance.choice(ids))

    def recover(self):
        if not recovery.due(self.tx):
            recovery.start_recovery(
                self.tx, SYSTEM, None, WEBHOOK, recovery.Span(since="2020-01-01")
            )

    def go_on_recovering(self):
        for recovery_id, _ in recovery.due(self.tx):
            recovery.advance(self.tx, recovery_id)

    def learn_a_number(self):
        identify(self.tx, ACCOUNT, [Party(*self.chance.choice(PEOPLE))])

    def switch_order(self):
        self.tx.execute(update(webhooks).values(ordered=~webhooks.c.ordered, regrouping=True))

    def pause_or_resume(self):
        reason = self.chance.choice([None, None, "manual"])
        self.tx.execute(update(webhooks).values(disabled_reason=reason))


STEPS = {
    World.happen: 8,
    World.claim: 20,
    World.answer: 16,
    World.wait: 8,
    World.go_on_recovering: 12,
    World.retry: 4,
    World.pause_or_resume: 2,
    World.switch_order: 1,
    World.learn_a_number: 1,
    World.recover: 0.5,
    World.crash: 0.5,
}


@pytest.mark.parametrize("seed", range(12))
def test_nothing_overtakes_and_nothing_is_left_behind(seed, monkeypatch):
    monkeypatch.setattr(ordering, "_REGROUPED_AT_ONCE", 5)
    monkeypatch.setattr(recovery, "_EVENTS_AT_ONCE", 10)
    with create_engine("sqlite://").connect() as connection:
        world = World(connection, seed)
        for step in world.chance.choices(list(STEPS), list(STEPS.values()), k=200):
            step(world)

        world.tx.execute(update(webhooks).values(disabled_reason=None))
        for _ in range(300):
            if not (world.unfinished() or recovery.due(world.tx)):
                return
            world.go_on_recovering()
            world.claim()
            world.answer(share_failing=0)
            world.wait()
        pytest.fail("some deliveries never became due")


def test_lines_join_while_order_is_switched_off_and_the_webhook_is_paused():
    (number, hidden), data = PEOPLE[0], CATALOGUE["call.received"].example
    with create_engine("sqlite://").connect() as connection:
        world = World(connection, seed=1)
        emit(world.tx, [NewEvent("call.received", ACCOUNT, data, hidden)])
        world.switch_order()
        identify(world.tx, ACCOUNT, [Party(number, hidden)])
        world.switch_order()
        emit(world.tx, [NewEvent("call.received", ACCOUNT, data, number)])
        world.claim()  # This one only regroups.
        world.claim()
        assert [leased.id for leased in world.under_way] == [world.unfinished()[0][0].id]
