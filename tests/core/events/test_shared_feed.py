"""Many readers of the feed at once."""

import asyncio
from itertools import product

from sqlalchemy import event

from gateway.base import clock
from gateway.base.errors import Gone, Unauthenticated
from gateway.core.access import tokens
from gateway.core.events.log import NewEvent, emit
from gateway.core.feed.filters import Filter
from gateway.core.feed.reads import LogReads, Query, newest_id
from gateway.db.tables.access import tokens as token_table
from gateway.model.caller import SYSTEM
from gateway.model.events import CATALOGUE
from tests.support.storage import on_database, write_beside

CALL, CHAT = "call.received", "chat.created"


def log_event(tx, account_id, name):
    emit(tx, [NewEvent(name, account_id, CATALOGUE[name].example)])
    return tx.topics


def new_callers(tx, count):
    new = tokens.NewToken(name="Reader", scopes=["events:read"])
    made = [tokens.create_token(tx, SYSTEM, new) for _ in range(count)]
    return [tokens.caller_for_token(tx, token.token) for token in made]


def test_an_event_wakes_just_the_readers_that_want_it(gateway, account):
    [signalled] = write_beside(gateway, lambda tx: set(log_event(tx, account.id, CALL)))

    for account_id, patterns in product([None, account.id, "acc_other"], [[], [CALL], [CHAT]]):
        wanted = Filter.of(SYSTEM, account_id, patterns)
        expected = account_id != "acc_other" and patterns != [CHAT]
        assert bool(signalled & set(wanted.topics())) == expected, wanted
        assert wanted.matches(account.id, CALL) == expected, wanted


def test_a_hundred_readers_share_a_few_statements_and_each_gets_its_own_answer(gateway, account):
    async def read(db):
        revoked, expired, late, *callers = await db.write(new_callers, 103)
        cursor = await db.read(newest_id)
        await db.write(log_event, account.id, CALL)
        await db.write(tokens.revoke_token, SYSTEM, revoked.id)
        expire = token_table.update().filter_by(id=expired.id).values(expires_at=clock.now() - 1)
        await db.write(lambda tx: tx.execute(expire))

        ours = Query(cursor, Filter.of(SYSTEM, account.id, [CALL]), 50)
        asked = [(revoked, ours), (expired, ours), (late, ours._replace(cursor="evt_"))]
        asked += [(caller, ours) for caller in callers[:50]]
        asked += [(each, Query(cursor, Filter.of(each, each.id, []), 50)) for each in callers[50:]]
        log, statements = LogReads(db), []
        event.listen(db._readers.sync_engine, "before_execute", lambda *it: statements.append(it))
        answers = await asyncio.gather(*(log.read(*each) for each in asked), return_exceptions=True)
        return answers, len(statements)

    (revoked, expired, late, *batches), statements = on_database(gateway, read)

    for answer, kind, text in [
        (revoked, Unauthenticated, "revoked"),
        (expired, Unauthenticated, "expired"),
        (late, Gone, "RETENTION"),
    ]:
        assert isinstance(answer, kind)
        assert text in answer.message
    assert [len(batch.events) for batch in batches] == [1] * 50 + [0] * 50
    assert min(batch.cursor for batch in batches) == batches[0].events[0].id
    assert statements <= 10
