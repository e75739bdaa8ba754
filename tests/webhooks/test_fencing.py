"""A lease that has passed on changes nothing, except that its success counts where that is safe."""

import pytest
from sqlalchemy import create_engine, select

from gateway.db.tables.webhooks import attempts, deliveries
from gateway.webhooks import leases
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.outcomes import record
from tests.webhooks.test_any_order_of_steps import WEBHOOK, World


def leased_twice(connection, *, ordered):
    world = World(connection, seed=int(ordered))
    world.happen()
    (old,) = leases.claim(world.tx, {WEBHOOK: 1})[0].leased
    world.tx.steady += leases.LEASE
    again = leases.claim(world.tx, {WEBHOOK: 8})[0].leased
    return world.tx, old, next(each for each in again if each.id == old.id)


def stored(tx, leased):
    return tx.first(select(deliveries).filter_by(id=leased.id))


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    ("ordered", "old_error", "new_error", "status"),
    [
        (False, "No.", "No.", "failed"),
        (False, "No.", None, "success"),
        (False, None, "No.", "success"),
        (False, None, None, "success"),
        (True, None, "No.", "failed"),
    ],
)
def test_two_outcomes_make_one_attempt(together, ordered, old_error, new_error, status):
    with create_engine("sqlite://").connect() as connection:
        tx, old, new = leased_twice(connection, ordered=ordered)
        outcomes = [
            Outcome(delivery=leased, attempt_id="", started_at=tx.now, error=error)
            for leased, error in ((old, old_error), (new, new_error))
        ]
        for batch in [outcomes] if together else [outcomes[:1], outcomes[1:]]:
            record(tx, batch)
        assert (stored(tx, old).status, stored(tx, old).attempts) == (status, 1)
        assert tx.scalars(select(attempts.c.number)) == [1]


def test_a_late_success_follows_the_failure_of_a_newer_attempt():
    with create_engine("sqlite://").connect() as connection:
        tx, old, new = leased_twice(connection, ordered=True)
        record(tx, [Outcome(delivery=new, attempt_id="", started_at=tx.now, error="No.")])
        record(tx, [Outcome(delivery=old, attempt_id="", started_at=tx.now)])
        assert (stored(tx, old).status, stored(tx, old).due_at) == ("success", None)
        assert tx.scalars(select(attempts.c.number)) == [1, 2]


def test_an_old_lease_neither_renews_nor_gives_back():
    with create_engine("sqlite://").connect() as connection:
        tx, old, _ = leased_twice(connection, ordered=False)
        before = stored(tx, old)
        tx.steady += 1
        leases.renew(tx, [old.lease])
        leases.give_back(tx, [old.lease])
        assert stored(tx, old) == before
