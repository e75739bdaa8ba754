"""PostgreSQL's writer gives what a plain transaction gives, in fewer statements."""

import asyncio
import random
from contextlib import aclosing, suppress

import pytest
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    bindparam,
    delete,
    event,
    select,
    update,
)
from sqlalchemy.exc import IntegrityError

from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.receiving.intake import take_in
from gateway.db.tables.columns import Id, Text
from gateway.db.transaction import KEYS, Transaction
from gateway.model.content import Content
from gateway.model.updates import MessageSeen, Party
from gateway.ops.installation import connect
from gateway.webhooks import leases, outcomes
from gateway.webhooks.attempt import Outcome
from tests.support.gateway import NOWHERE
from tests.support.storage import write_beside

pytestmark = pytest.mark.slow

metadata = MetaData()
owners = Table(
    "owners",
    metadata,
    Column("id", Id, primary_key=True),
    Column("amount", Integer),
)
things = Table(
    "things",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("owner_id", Id, ForeignKey("owners.id", ondelete="CASCADE")),
    Column("name", Text),
    Column("extras", JSON(none_as_null=True)),
    Column("is_on", Boolean),
    Column("digest", LargeBinary),
)
OWNERS = select(owners).where(owners.c.id.in_(KEYS)).order_by(owners.c.id)
THINGS = select(things).where(things.c.owner_id == bindparam("owner")).order_by(things.c.id.desc())
NEWEST = select(select(things.c.id).order_by(things.c.id.desc()).limit(1).scalar_subquery())
SWITCH = update(things).where(things.c.owner_id.in_(KEYS)).values(is_on=bindparam("on"))
REMOVE = delete(owners).where(owners.c.id.in_(KEYS))
ODD = [None, "", "é\0", "{a,b}", "NULL", 'it\'s "so"\\']


def random_steps(tx, seed):
    dice, found = random.Random(seed), []
    for number in range(0, 600, 2):
        owner, some = dice.choice("ab"), dice.choices("abc", k=dice.randint(1, 3))
        match dice.randrange(2, 9):
            case 2:
                rows = [{"id": each, "amount": number} for each in some]
                tx.upsert(owners, rows, add=dice.random() < 0.5)
            case 3:
                tx.upsert(owners, [{"id": owner, "amount": 1}], add=True)
                row = {"owner_id": owner, "is_on": None, "digest": dice.randbytes(2)}
                row |= {"name": dice.choice(ODD), "extras": dice.choice([None, [[1]], {"é": []}])}
                tx.insert(things, [row | {"id": number}, row | {"id": number + 1}])
            case 4:
                tx.change_among(SWITCH, some, on=dice.random() < 0.5)
            case 5:
                tx.change_among(REMOVE, [owner] if dice.random() < 0.3 else [])
            case 6:
                gives_up = dice.random() < 0.5
                with suppress(IntegrityError, KeyError), tx.savepoint():
                    tx.insert(things, [{"id": number, "owner_id": owner}])
                    if gives_up:
                        raise KeyError
            case _:
                found += [tx.among(OWNERS, dice.choice(["ab", some])), tx.scalar(NEWEST)]
                found.append([row._asdict() for row in tx.all(THINGS, {"owner": owner})])
    return found


@pytest.mark.parametrize("seed", range(3))
def test_any_steps_give_the_same_results(postgres, seed):
    def run(tx, is_plain):
        metadata.drop_all(tx.connection)
        metadata.create_all(tx.connection)
        return random_steps(Transaction(tx.connection, None, None) if is_plain else tx, seed)

    async def both():
        settings = parse_settings({"GATEWAY_DATABASE_URL": postgres.new_database()})
        async with aclosing(connect(settings, Keys("key"))) as db:
            return [
                (await db.write(run, is_plain), await db.read(Transaction.all, select(things)))
                for is_plain in (False, True)
            ]

    (combined, kept), (plain, kept_by_plain) = asyncio.run(both())
    assert combined == plain
    assert sorted(map(repr, kept)) == sorted(map(repr, kept_by_plain))


def test_an_ordinary_message_takes_few_statements(new_gateway, postgres):
    gateway = new_gateway(GATEWAY_DATABASE_URL=postgres.new_database()).start()
    account = gateway.account()
    chat = Party(account.receive()["chat_id"])
    webhook = account.webhook(NOWHERE, ["message.received"])
    gateway.kill()
    text, leased = Content(type="text", body="Hi"), []
    seen = [
        MessageSeen(wa_message_id=key, chat=chat, sender=chat, sent_at=1, content=text)
        for key in "AB"
    ]

    def counted(work):
        def run(tx):
            statements = []
            event.listen(tx.connection, "before_cursor_execute", lambda *_: statements.append(1))
            work(tx)
            tx.send_waiting()
            return len(statements)

        return run

    def record(tx):
        outcomes.record(tx, [Outcome(delivery=d, attempt_id=d.id, started_at=1) for d in leased])

    assert write_beside(
        gateway,
        counted(lambda tx: take_in(tx, account.id, seen)),
        counted(lambda tx: leased.extend(leases.claim(tx, {webhook["id"]: None})[0].leased)),
        counted(record),
    ) == [14, 4, 5]
    assert len(leased) == 2
