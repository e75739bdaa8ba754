"""A statement gives the same whether SQLAlchemy runs it or it goes straight to the driver."""

import pytest
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    bindparam,
    create_engine,
    event,
    func,
    select,
    update,
)
from sqlalchemy.exc import StatementError

from gateway.db.direct import DirectTransaction
from gateway.db.transaction import KEYS, Transaction

things = Table(
    "things",
    MetaData(),
    Column("id", Integer, primary_key=True),
    Column("extras", JSON(none_as_null=True)),
    Column("is_on", Boolean, default=True),
    Column("digest", LargeBinary),
)
AMONG = select(things).where(things.c.id.in_(KEYS), things.c.id >= bindparam("least"))
SWITCH = update(things).where(things.c.id.in_(KEYS)).values(is_on=bindparam("on"))
QUERIES = [
    select(things).order_by(things.c.id.desc()).limit(3),
    select(things.c.id, things.c.id.label("_odd name"), func.count().over()),
    select(things.c.extras).where(things.c.id.in_([2, 3])),
    select(things).where(things.c.id < 0),
]


def results(kind):
    found = []
    with create_engine("sqlite://").connect() as connection:
        things.create(connection)
        tx = kind(connection, None, None)
        for turn in range(1, 12):
            ids = range(turn * 10, turn * 10 + 3)
            rows = [{"id": n, "extras": {"é": [n]} if n % 2 else None, "is_on": False} for n in ids]
            tx.insert(things, [row | {"digest": bytes(turn)} for row in rows])
            tx.insert(things, [{"id": turn - 11}])
            tx.change_among(SWITCH, range(10, 10 + turn), on=turn % 2 == 0)
            found.append([row._asdict() for row in tx.among(AMONG, range(turn * 9), least=11)])
            for query in QUERIES:
                found += [list(map(tuple, tx.all(query))), tx.scalar(query), tx.scalars(query)]
            with pytest.raises(StatementError, match="least"):
                tx.among(AMONG, [1])
    return found


def test_the_same_rows_of_the_same_types():
    assert repr(results(DirectTransaction)) == repr(results(Transaction))


def test_a_statement_that_repeats_does_not_pass_through_sqlalchemy():
    engine, executed = create_engine("sqlite://"), []
    query = select(things.c.id).where(things.c.id.in_(KEYS))
    with engine.connect() as connection:
        things.create(connection)
        tx = DirectTransaction(connection, None, None)
        tx.insert(things, [{"id": 1, "is_on": True}])
        tx.among(query, [1])
        event.listen(connection, "before_cursor_execute", lambda *call: executed.append(call))

        tx.insert(things, [{"id": 2, "is_on": True}])

        assert tx.among(query, [1, 2]) == [(1,), (2,)]
    assert executed == []
